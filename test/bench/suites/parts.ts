// Single parts of weft: actors, its client, idle sockets, compression and its sockets under Effect RPC.
import { once } from "node:events"
import { WebSocket } from "ws"
import { prose } from "../../support/deflatePeer.ts"
import { type Benchmark, count, figure, takeTurns } from "../Benchmark.ts"
import { effectRpc } from "../load/dialects.ts"
import { runInFolder, runProgram, servers, withServer } from "../processes.ts"
import { compare, exchange, race } from "./peers.ts"

const actors: Benchmark = {
  name: "actors",
  group: "parts",
  about: "Asks a second on each store, and the memory of 100,000 actors",
  sockets: 0,
  run: async ({ seconds, say }) => {
    const rows = []
    for (const [store, keys, ids] of [
      ["memory", 1, "none"],
      ["memory", 1000, "none"],
      ["full", 1000, "none"],
      ["full", 1000, "once"],
      ["normal", 1000, "none"],
      ["normal", 1000, "once"]
    ] as const) {
      const { perSecond, cpuMicros } = await runInFolder("actors.ts", "rate", store, keys, ids, 2 * seconds)
      const label = store === "memory" ? "Memory" : `SQLite, \`"${store}"\``
      say(`${label}: ${figure(perSecond)} asks a second`)
      rows.push([label, count(keys), ids === "once" ? "Yes" : "No", figure(perSecond), figure(cpuMicros)])
    }
    const { awakeBytes, asleepBytes, awakeResident, asleepResident } = await runInFolder("actors.ts", "memory")
    return [
      { id: "actors", head: ["Store", "Keys", "Once ids", "Asks a second", "µs of CPU an ask"], rows },
      {
        id: "actor-memory",
        head: ["100,000 counters on SQLite", "Heap bytes each", "The process, resident MiB"],
        rows: [
          ["Awake", figure(awakeBytes), figure(awakeResident / 2 ** 20)],
          ["Asleep", figure(asleepBytes), figure(asleepResident / 2 ** 20)]
        ]
      }
    ]
  }
}

const client: Benchmark = {
  name: "client",
  group: "parts",
  about: "Round trips with weft, or ws, at both ends",
  sockets: 2,
  run: async ({ rounds, say }) => {
    const libraries = ["weft", "ws"]
    const results = await takeTurns(rounds, libraries, async (library, round) => {
      const result = await runProgram<"p50Micros" | "p99Micros" | "perSecond">("client.ts", library)
      say(`round ${round}, ${library}: ${figure(result.p50Micros)} µs a round trip`)
      return result
    })
    const rows = results.map(({ p50Micros, p99Micros, perSecond }, at) => [
      libraries[at],
      ...[p50Micros, p99Micros, perSecond].map(figure)
    ])
    return [{ id: "client", head: ["Library", "p50 µs", "p99 µs", "Echoes a second"], rows }]
  }
}

const idleSockets: Benchmark = {
  name: "idle-sockets",
  group: "parts",
  about: "An event among 8 to 9,000 idle pairs of sockets",
  sockets: 18_000,
  run: async ({ rounds, say }) => {
    const rows = []
    for (const pairs of [8, 100, 1000, 9000]) {
      const active = pairs < 100 ? 3 : 100
      const [own, bare] = await takeTurns(1, ["weft", "bare"], (kind) =>
        runProgram<"setUpMicros" | "eventMicros">("idleSockets.ts", kind, pairs, active, rounds)
      )
      say(`${count(pairs)} pairs: ${figure(own.eventMicros)} µs an event`)
      rows.push([count(pairs), count(active), ...[own.setUpMicros, own.eventMicros, bare.eventMicros].map(figure)])
    }
    return [
      { id: "idle-sockets", head: ["Pairs", "Active", "Set-up, µs a pair", "µs an event", "On bare sockets"], rows }
    ]
  }
}

const COMPRESSED = 5000
const AT_ONCE = 50

/** Opens a compressed connection, and has it echo each message. */
const converse = async (socket: WebSocket, messages: ReadonlyArray<string>): Promise<void> => {
  const signal = AbortSignal.timeout(60_000)
  await once(socket, "open", { signal })
  if (socket.extensions !== "permessage-deflate") throw new Error("The server did not agree to compression.")
  for (const message of messages) {
    socket.send(message)
    const [echo] = await once(socket, "message", { signal })
    if (String(echo) !== message) throw new Error("An echo differs from its message.")
  }
}

const compressed: Benchmark = {
  name: "compressed",
  group: "parts",
  about: "The memory of a compressed connection, beside ws",
  sockets: COMPRESSED + AT_ONCE,
  run: async ({ say }) => {
    // Together they fill the 32 KiB of history in each direction, which is the most that a connection keeps.
    const messages = Array.from({ length: 10 }, (_, seed) => prose(4096, seed))
    const rows: Array<Array<string>> = []
    for (const program of [servers.weft, servers.ws]) {
      await withServer({ ...program, env: { DEFLATE: "true" } }, async (server) => {
        const sockets: Array<WebSocket> = []
        const add = async (total: number): Promise<void> => {
          for (let added = 0; added < total; added += AT_ONCE) {
            const options = { perMessageDeflate: { zlibDeflateOptions: { memLevel: 1 } } }
            const batch = Array.from({ length: AT_ONCE }, () => new WebSocket(`ws://127.0.0.1:${server.port}`, options))
            sockets.push(...batch)
            await Promise.all(batch.map((socket) => converse(socket, messages)))
          }
        }
        // The first batch pays for compiled code and the heap's first growth, and is not counted.
        await add(AT_ONCE)
        const { residentBytes } = await server.weigh(COMPRESSED, () => add(COMPRESSED))
        if (sockets.some(({ readyState }) => readyState !== WebSocket.OPEN))
          throw new Error("A connection closed early.")
        for (const socket of sockets) socket.terminate()
        say(`${program.label}: ${figure(residentBytes / 1024)} KiB a connection`)
        rows.push([program.label, figure(residentBytes / 1024)])
      })
    }
    return [{ id: "compressed", head: ["Server", "Resident KiB a connection"], rows }]
  }
}

const effectRpcSockets: Benchmark = {
  name: "effect-rpc",
  group: "parts",
  about: "One Effect RPC server on weft's sockets and on Effect's own",
  sockets: 1,
  run: async (context) => {
    const onWeft = { ...servers.effectRpc, label: "Effect RPC on weft", env: { SOCKETS: "weft" } }
    const rows = []
    for (const window of [1, 64]) {
      const load = exchange(effectRpc.entrance, effectRpc.say, 1, window)
      const [own, usual] = await race({ ...context, seconds: context.seconds / 2 }, [
        [onWeft, load],
        [servers.effectRpc, load]
      ])
      rows.push([`${window}`, ...compare(own, usual)])
    }
    return [{ id: "effect-rpc", head: ["In flight", "Compared by", "On weft", "On the default", "weft's lead"], rows }]
  }
}

export const parts: ReadonlyArray<Benchmark> = [actors, client, idleSockets, compressed, effectRpcSockets]
