// Nodes of a cluster in the test's own process, and a way to look at their database.
import * as PgClient from "@effect/sql-pg/PgClient"
import { Clock, Context, Effect, Exit, Layer, Logger, Redacted, Scope } from "effect"
import { onTestFinished } from "vitest"
import { Actors } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { hostOf } from "#actors"
import { SHUTDOWN } from "./logs.ts"
import { makeNotebooks, Notebook } from "./notebook.ts"
import { freePort } from "./postgres.ts"

export const SOON = { timeout: 30_000, interval: 50 }
/** Enough that every node gets several, whichever ports the ring is made of. */
export const keys = Array.from({ length: 64 }, (_, index) => `k${index}`)

/** Runs statements in turn, and gives the rows of the last. */
export const query = async (url: string, ...statements: Array<string>) => {
  const run = PgClient.PgClient.use((sql) => Effect.forEach(statements, (text) => sql.unsafe(text).values))
  return (await Effect.runPromise(Effect.provide(run, PgClient.layer({ url: Redacted.make(url) })))).at(-1)!
}

/** Builds a layer until `stop` is called or the test ends, and collects what it logs. */
export const startLayer = async <A, E>(layer: Layer.Layer<A, E>) => {
  const logs: Array<string> = []
  const logger = Logger.make(({ message }) => SHUTDOWN.test(String(message)) || logs.push(String(message)))
  const scope = Scope.makeUnsafe()
  const stop = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(stop)
  const context = await Effect.runPromise(Layer.buildWithScope(Layer.provide(layer, Logger.layer([logger])), scope))
  return { logs, stop, context }
}

/** Starts a node that runs notebooks. `skew.millis` moves its date, and may be changed while it runs. */
export const startNode = async (
  name: string,
  options: Omit<ActorCluster.Options, "port"> & { readonly port?: number },
  skew = { millis: 0 }
) => {
  const port = options.port ?? (await freePort())
  const date = () => Date.now() + skew.millis
  const clock: Clock.Clock = Object.create(Effect.runSync(Clock.Clock), {
    currentTimeMillisUnsafe: { value: date },
    currentTimeMillis: { value: Effect.sync(date) }
  })
  const { logs, stop, context } = await startLayer(
    makeNotebooks(name).layer.pipe(
      Layer.provide([Hub.layerMemory, ActorCluster.layer({ timeout: "30 seconds", ...options, port })]),
      Layer.provide(Layer.succeed(Clock.Clock, clock))
    )
  )
  const host = Context.get(context, hostOf("Notebook"))
  const run = <A, E>(effect: Effect.Effect<A, E, Actors.Hosted<"Notebook">>) => Effect.runPromiseWith(context)(effect)
  return {
    port,
    logs,
    stop,
    run,
    owned: () => keys.filter((key) => host.owns(key)),
    where: (key: string) => run(Actors.ask(Notebook, key).Where())
  }
}
