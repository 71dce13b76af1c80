// `weft serve`: starts the hub and the server, and reports where it listens.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import type { BrokerError } from "weft/hub"
import type { ListenFailed } from "weft/server"
import type { Failure } from "../Failure.ts"
import { status } from "../output.ts"
import type { ServeInput } from "./flags.ts"
import { chooseHub } from "./hub.ts"
import { probeJwks } from "./jwks.ts"
import { listen } from "./service.ts"
import { resolve } from "./settings.ts"

const logLines = Logger.layer([Logger.map(Logger.formatLogFmt, status)])

// This only warns, because the key server may just be starting too.
const warnOfJwks = (url: string): Effect.Effect<void> =>
  Effect.promise(async () => {
    const problem = await probeJwks(new URL(url))
    if (problem !== undefined) status(`${problem}. Nobody can sign in while that lasts. Check --jwks-url.`)
  })

/** Serves until it is interrupted, and then drains. */
export const run = (input: ServeInput): Effect.Effect<void, Failure | BrokerError | ListenFailed> =>
  Effect.flatMap(Effect.all([resolve(input), chooseHub(input)]), ([settings, hub]) =>
    Effect.gen(function* () {
      const { url } = yield* listen(settings)
      if (settings.warning !== undefined) status(settings.warning)
      status(`Listening on ${url}`)
      status(`Publish with POST ${url.replace(/^ws/, "http")}/publish`)
      if (input.jwksUrl !== undefined) yield* Effect.forkScoped(warnOfJwks(input.jwksUrl))
      return yield* Effect.onInterrupt(Effect.never, () => Effect.sync(() => status("Shutting down.")))
    }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(hub, logLines)))
  )
