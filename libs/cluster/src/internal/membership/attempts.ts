// Counts how often effect/cluster sends a request to another node. It sends a failed request again by itself and does
// not report that, but routing must know whether a second copy of a batch may exist.
import * as Runners from "effect/cluster/Runners"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"

interface Attempts {
  started: number
  failed: number
}

const CurrentAttempts = Context.Reference<Attempts | undefined>("weft/cluster/Attempts", {
  defaultValue: () => undefined
})

/** effect/cluster's client for other nodes, with each attempt counted. */
export const countingRunners = Layer.effect(
  Runners.Runners,
  Effect.map(Effect.service(Runners.Runners), (runners) =>
    Runners.Runners.of({
      ...runners,
      send: (request) =>
        Effect.withFiber((fiber) => {
          const attempts = fiber.getRef(CurrentAttempts)
          if (attempts === undefined) return runners.send(request)
          attempts.started++
          return Effect.tapError(runners.send(request), () => Effect.sync(() => attempts.failed++))
        })
    })
  )
).pipe(Layer.provide(Runners.layerRpc))

/** Runs a request. If it succeeds, calls `onDoubt` first, unless it is known to have been sent exactly once. */
export const reportingDoubt = <A, E>(request: Effect.Effect<A, E>, onDoubt: () => void): Effect.Effect<A, E> =>
  Effect.suspend(() => {
    const attempts: Attempts = { started: 0, failed: 0 }
    return Effect.map(Effect.provideService(request, CurrentAttempts, attempts), (answer) => {
      if (attempts.started !== 1 || attempts.failed > 0) onDoubt()
      return answer
    })
  })
