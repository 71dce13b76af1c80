// The services that all actors of one type share. There is one such record for each type, so an awake actor pays for a
// single reference. A part that needs only some of them says which, with `Pick`.
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { Hub } from "weft/hub"
import type { ActorError } from "../errors.ts"
import type { Recipient } from "./asks/Asker.ts"
import type { Behavior } from "./definition/Behavior.ts"
import type { Reporter } from "./Reporter.ts"
import type { Store } from "./store/Store.ts"
import type { Replicas } from "./views/Replicas.ts"

export interface Environment {
  readonly behavior: Behavior
  readonly reporter: Reporter
  readonly store: Store
  /** The actors that are watched on this node. They are told of every commit. */
  readonly replicas: Replicas
  readonly clock: Clock.Clock
  /** The hub that this type's layer was given. Types that share a store may have different hubs. */
  readonly hub: Hub.Hub["Service"]
  /** The services that handlers run with. */
  readonly context: Context.Context<never>
  /** Starts a fiber with those services. */
  readonly fork: <A>(effect: Effect.Effect<A>) => Fiber.Fiber<A>
  /** Whether the program has a tracer. Without one, turns make no spans. */
  readonly isTraced: boolean
  /** Whether actors are spread over several nodes. */
  readonly isClustered: boolean
  /** Returns the host of a type of actor on the same store, or the reason why no message can reach it. */
  readonly findRecipient: (actor: string) => Recipient | ActorError
}
