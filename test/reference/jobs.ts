// The reference server's job.
import * as Effect from "effect/Effect"
import { Jobs } from "weft/jobs"
import { Write } from "./contract.ts"

export const WriteLive = Jobs.layer(Write, {
  run: Effect.fnUntraced(function* ({ words, millis }, job) {
    for (let number = 1; number <= words; number++) {
      if (millis > 0) yield* Effect.sleep(millis)
      yield* job.emit(`w${number}`)
    }
    return { words }
  })
})
