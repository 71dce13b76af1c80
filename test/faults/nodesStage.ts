// Runs three processes on one back end, for scenarios that each strike them with one fault under a steady load.
// Nodes reach each other and PostgreSQL through relays, so that a scenario can split the network.
// WEFT_TIMES=1 prints how long recovery takes, and WEFT_DEFAULT_LEASES=1 runs the nodes with default settings.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { afterAll, expect, it, onTestFailed, onTestFinished, type TestContext } from "vitest"
import { sharedPostgres } from "../support/postgres.ts"
import { NodeProcess } from "../support/process.ts"
import { startRelay } from "../support/relay.ts"
import { shardsRest } from "../support/shards.ts"
import { Load } from "./nodesLoad.ts"
import type { NodeSettings } from "./nodesServer.ts"

export const NAMES = ["a", "b", "c"]

/** What `finish` returns if clients saw only a delay. */
export const UNNOTICED = { failedSays: [], keysWithGaps: [] }

// A node listens here, because its relay has the same port of 127.0.0.1.
const LISTEN_HOST = "127.0.0.2"

type Relay = Effect.Success<ReturnType<typeof startRelay>>

/** The servers that a hub runs on. */
export interface Backend {
  readonly redis: NodeSettings["redis"]
}

export interface Stage<B extends Backend = Backend> {
  readonly backend: B
  readonly postgres: Awaited<ReturnType<ReturnType<typeof sharedPostgres>>>
  readonly load: Load
  readonly nodes: ReadonlyMap<string, NodeProcess>
  /** By node: the relay through which the others reach it, and the one through which it reaches PostgreSQL. */
  readonly relays: ReadonlyMap<string, { readonly peers: Relay; readonly database: Relay }>
  readonly start: (name: string) => Promise<void>
  /** Returns the exit code. */
  readonly end: (name: string, signal: NodeJS.Signals) => Promise<number | string>
  /** Ends the load and judges it. Returns what only some faults excuse. */
  readonly finish: Load["finish"]
}

export type Scenario<B extends Backend = Backend> = (name: string, run: (stage: Stage<B>) => Promise<void>) => void

/** Call at the top of a file. Its scenarios share the nodes, and each begins by starting those that are not running. */
export const scenariosOn = <B extends Backend>(getBackend: (context: TestContext) => Promise<B>): Scenario<B> => {
  const getPostgres = sharedPostgres()
  const nodes = new Map<string, NodeProcess>()
  const relays = new Map<string, { peers: Relay; database: Relay }>()
  const urls = new Map<string, string>()
  const scope = Scope.makeUnsafe()
  const relayTo = (...args: Parameters<typeof startRelay>) =>
    Effect.runPromise(Scope.provide(startRelay(...args), scope))
  afterAll(async () => {
    await Promise.all(Array.from(nodes.values(), (node) => node.stop()))
    await Effect.runPromise(Scope.close(scope, Exit.void))
  })

  const end: Stage["end"] = (name, signal) => {
    urls.delete(name)
    return nodes.get(name)!.stop(signal)
  }

  const begin = async (context: TestContext): Promise<Stage<B>> => {
    if (process.platform !== "linux") context.skip(`This test listens on ${LISTEN_HOST}, as only Linux lets it.`)
    const [backend, postgres] = await Promise.all([getBackend(context), getPostgres(context)])
    const start = async (name: string, attempts = 5): Promise<void> => {
      if (!relays.has(name))
        relays.set(name, { peers: await relayTo(LISTEN_HOST), database: await relayTo(postgres.port) })
      const { peers, database } = relays.get(name)!
      const databaseUrl = Object.assign(new URL(postgres.url()), { port: database.port }).href
      const settings: NodeSettings = {
        node: name,
        databaseUrl,
        listenHost: LISTEN_HOST,
        port: peers.port,
        redis: backend.redis
      }
      const node = new NodeProcess(["test/faults/nodesServer.ts", JSON.stringify(settings)])
      nodes.set(name, node)
      try {
        urls.set(name, `ws://127.0.0.1:${(await node.printed(/Listening on (\d+)\n/))[1]}/`)
      } catch (error) {
        // A node gives up if PostgreSQL takes five seconds to let it in, as it can on a very busy machine.
        if (attempts === 1 || !/timed out|not answer within/.test(node.output)) throw error
        await start(name, attempts - 1)
      }
    }
    onTestFailed(async () => {
      nodes.forEach((node, name) => console.log(`Node ${name}:\n${node.output.slice(-6000)}`))
      const runners = "SELECT address, healthy, now() - last_heartbeat FROM weft_cluster_runners"
      console.log(await postgres.psql(postgres.url(), runners).catch(String))
    })
    // A scenario that fails midway must not leave its fault to the next.
    onTestFinished(() => {
      for (const { peers, database } of relays.values()) for (const relay of [peers, database]) relay.rejoin()
    })
    const starts = NAMES.filter((name) => !urls.has(name)).map((name) => start(name))
    // If one fails, the next scenario must not find the others half started.
    await Promise.all(starts).finally(() => Promise.allSettled(starts))
    // Otherwise the node that a scenario strikes might by then have none of the busy actors.
    await shardsRest(
      postgres.url(),
      Array.from(relays.values(), ({ peers }) => peers.port)
    )
    const load = await Load.start(urls, context.task.id)
    const finish = async () => {
      const excused = await load.finish()
      for (const [name, { running, output }] of nodes) {
        if (urls.has(name)) expect(running, `node ${name} runs`).toBe(true)
        // Every server of the tests has this password.
        expect(output).not.toContain(postgres.password)
      }
      return excused
    }
    return { backend, postgres, load, nodes, relays, start, end, finish }
  }

  return (name, run) => it(name, { timeout: 300_000 }, async (context) => run(await begin(context)))
}

export const timed = async <A>(what: string, done: Promise<A>): Promise<A> => {
  const since = performance.now()
  const result = await done
  if (process.env.WEFT_TIMES) console.log(`${what} after ${((performance.now() - since) / 1000).toFixed(1)} s`)
  return result
}
