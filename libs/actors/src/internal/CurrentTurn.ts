import * as Context from "effect/Context"
import type { Turn } from "./turn/Turn.ts"

/** The turn that the running fiber is part of, by which an ask knows who waits for it. */
export const CurrentTurn = Context.Reference<Turn | undefined>("weft/Actors/CurrentTurn", {
  defaultValue: () => undefined
})
