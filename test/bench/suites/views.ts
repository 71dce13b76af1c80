// What live views and collections cost: on the wire, in the server, and in the client.
import { PromiseClient } from "weft/client"
import { type Benchmark, count, figure, median, times } from "../Benchmark.ts"
import type { Crowd } from "../load/Crowd.ts"
import { boards, weft } from "../load/dialects.ts"
import { type Program, runInFolder, servers, withServer } from "../processes.ts"
import { Board, Boards, textOf } from "../servers/boards.ts"
import { compare, fanOut, type Load, race } from "./peers.ts"

const server: Program = { label: "Watchers", file: "servers/views.ts" }

const withClient = async <A>(port: number, use: (client: PromiseClient.PromiseClient<typeof Boards>) => Promise<A>) => {
  const client = PromiseClient.make(Boards, { url: `ws://127.0.0.1:${port}` })
  try {
    return await use(client)
  } finally {
    client.close()
  }
}

/** The size of the frame that a watcher of a board gets for a change. */
const bytesOf = async (crowd: Crowd, port: number, key: string, change: () => Promise<unknown>): Promise<number> => {
  const [peer] = await crowd.open(port, 1, boards.watcher(key))
  let bytes = 0
  peer.onFrame = (_, start, end) => void (bytes += end - start)
  await change()
  await crowd.settle("patches", () => (bytes === 0 ? 1 : 0))
  return bytes
}

const wire: Benchmark = {
  name: "view-bytes",
  group: "views",
  about: "The bytes of one change to a view of 2,000 items",
  sockets: 3,
  run: () =>
    withServer(server, ({ port }, crowd) =>
      withClient(port, async (client) => {
        const [edited, slid] = [client.actor(Board, "a"), client.actor(Board, "b")]
        await Promise.all([edited, slid].map((board) => board.Fill({ count: 2000 })))
        const rows = [
          ["Edit one item", await bytesOf(crowd, port, "a", () => edited.Edit({ index: 1000, text: textOf(-1) }))],
          ["Drop the first item and add one", await bytesOf(crowd, port, "b", () => slid.Slide({ number: 2000 }))]
        ].map((row) => row.map(String))
        return [{ id: "view-bytes", head: ["Change to 2,000 items", "Bytes on the wire"], rows }]
      })
    )
}

const watchers =
  (burst: number): Load =>
  async (port, crowd) => {
    const revision = await withClient(port, async (client) => {
      await client.actor(Board, "lobby").Fill({ count: 3 })
      for await (const state of client.watch(Board, "lobby", "cards")) if (state._tag === "Live") return state.revision
      throw new Error("The watch ended before it had a value.")
    })
    return fanOut(boards.feed(revision), burst)(port, crowd)
  }

const delivery: Benchmark = {
  name: "view-fanout",
  group: "views",
  about: "1,000 watchers of a small view, beside 1,000 subscribers",
  sockets: 1002,
  run: async (context) => {
    const rows = []
    for (const burst of [1, 32]) {
      const [view, topic] = await race(context, [
        [server, watchers(burst)],
        [{ ...servers.weft, label: "Subscribers" }, fanOut(weft.feed, burst)]
      ])
      rows.push([`${burst}`, ...compare(view, topic)])
    }
    return [{ id: "view-fanout", head: ["Burst", "Compared by", "Watchers", "Subscribers", "Watchers' speed"], rows }]
  }
}

const ITEMS = 10_000
const EDITS = 20

const editCost: Benchmark = {
  name: "view-edit",
  group: "views",
  about: "The CPU time of one edit in a view of 10,000 items",
  sockets: 1,
  run: ({ rounds, seconds }) =>
    withServer(server, (process) =>
      withClient(process.port, async (client) => {
        for (const key of ["plain", "watched"]) await client.actor(Board, key).Fill({ count: ITEMS })
        const store = client.watch(Board, "watched", "cards")
        await new Promise((resolve) => store.subscribe(() => store.get()._tag === "Live" && resolve(undefined)))
        let number = 0
        const edit = async (key: string) => {
          for (let done = 0; done < EDITS; done++) {
            const [index, text] = [(++number * 7919) % ITEMS, textOf(-number)]
            await client.actor(Board, key).Edit({ index, text })
            if (key === "watched" && store.get().value?.[index].text !== text)
              throw new Error("The view lacks an edit.")
          }
          return { messages: EDITS }
        }
        const pairs = []
        for (let pair = 0; pair < 5 + 20 * rounds * seconds; pair++) {
          pairs.push([await process.time(() => edit("plain")), await process.time(() => edit("watched"))])
        }
        // The first pairs pay for compiled code, and are not counted.
        const counted = pairs.slice(5)
        const row = (name: string, field: "cpuMicros" | "loadMicros") => {
          const micros = [0, 1].map((side) => median(counted.map((pair) => pair[side][field])))
          const added = median(counted.map(([plain, watched]) => watched[field] - plain[field]))
          return [name, ...[...micros, added].map((value) => figure(value / 1000))]
        }
        const head = [`An edit among ${count(ITEMS)} items, ms of CPU`, "Not watched", "Watched", "Added by the view"]
        return [{ id: "view-edit", head, rows: [row("Server", "cpuMicros"), row("Client", "loadMicros")] }]
      })
    )
}

const turns: Benchmark = {
  name: "turns",
  group: "views",
  about: "Turns beside unwatched views, a long collection and a large state",
  sockets: 0,
  run: async ({ rounds, seconds, say }) => {
    const rows = []
    for (const [task, store, what] of [
      ["unwatched", "memory", "Adding to a counter, with no views and with two that nobody watches"],
      ["entries", "memory", "Appending to 100 entries and to 100,000"],
      ["entries", "SQLite", "Appending to 100 entries and to 100,000"],
      ["state", "memory", "Appending beside a state of 10 bytes and of 1 MB"],
      ["state", "SQLite", "Appending beside a state of 10 bytes and of 1 MB"]
    ]) {
      const { baseMicros, otherMicros, baseBytes, otherBytes } = await runInFolder(
        "turns.ts",
        task,
        store,
        rounds * seconds
      )
      say(`${what}, ${store}: ${times(otherMicros / baseMicros)}`)
      const bytes = store === "memory" || baseBytes === null ? "" : `${figure(baseBytes)} and ${figure(otherBytes)}`
      rows.push([
        what,
        store,
        `${figure(baseMicros)} and ${figure(otherMicros)}`,
        times(otherMicros / baseMicros),
        bytes
      ])
    }
    return [{ id: "turns", head: ["Turn", "Store", "µs", "Growth", "Bytes written"], rows }]
  }
}

export const views: ReadonlyArray<Benchmark> = [wire, delivery, editCost, turns]
