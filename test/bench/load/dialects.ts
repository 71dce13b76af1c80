// What each server is sent, and exactly what it must answer.
import { rawFrame } from "../../support/rawFrames.ts"
import type { Entrance, Step } from "./Crowd.ts"
import type { Script } from "./Exchange.ts"
import type { Feed } from "./Rooms.ts"

export const TEXT = 0x81
export const BINARY = 0x82

// The mask is not zero, which some servers would skip.
const sent = (payload: string, first = TEXT): Buffer => rawFrame(first, payload, true)
const received = (payload: string, first = TEXT): Buffer => rawFrame(first, payload, false)

const WORDS = "a line of ordinary length"
export const SAID = JSON.stringify({ text: WORDS, length: WORDS.length })

export const line = (room: string, index: number): string =>
  JSON.stringify({ room, text: WORDS, sentAt: 1_700_000_000_000 + index, tags: ["one", "two"] })

const numbered = (index: number, size: number): string => `${index} `.padEnd(size, WORDS)

/** Ids of one width, so that all frames of a script have one length. */
const idOf = (index: number): number => 1_000_000 + index

/** Builds a few different requests once, and goes round them. A window may be half of `length`. */
const prebuilt = (length: number, pair: (index: number) => [request: Buffer, reply: Buffer]): Script => {
  const pairs = Array.from({ length }, (_, index) => pair(index))
  const twice = Buffer.concat([...pairs, ...pairs].map(([request]) => request))
  const size = pairs[0][0].length
  return {
    requests: (first, count) => twice.subarray((first % length) * size, ((first % length) + count) * size),
    reply: (index) => pairs[index % length][1]
  }
}

const calls = (request: (id: number, input: string) => string, reply: (id: number) => string): Script =>
  prebuilt(128, (index) => [sent(request(idOf(index), line("lobby", index))), received(reply(idOf(index)))])

/** For requests that do not repeat. */
const builtOnDemand = (request: (index: number) => string, reply: (index: number) => string): Script => ({
  requests: (first, count) => Buffer.concat(Array.from({ length: count }, (_, at) => sent(request(first + at)))),
  reply: (index) => received(reply(index))
})

export const raw = {
  entrance: { path: "/" } satisfies Entrance,
  echo: (size: number, first: number): Script =>
    prebuilt(size > 1024 ? 4 : 128, (index) => [
      sent(numbered(index, size), first),
      received(numbered(index, size), first)
    ]),
  feed: (size: number): Feed => {
    const event = (_room: string, index: number) => received(numbered(index, size), BINARY)
    return {
      publisher: { path: "/broadcast" },
      subscriber: () => ({ path: "/broadcast" }),
      publish: (_room, index) => sent(numbered(index, size), BINARY),
      answer: event,
      event
    }
  }
}

const request = (id: number, method: string, params: string): string =>
  `{"jsonrpc":"2.0","id":${id},"method":"${method}","params":${params}}`
const notification = (method: string, params: string): string =>
  `{"jsonrpc":"2.0","method":"${method}","params":${params}}`
const result = (id: number, value: string): string => `{"jsonrpc":"2.0","id":${id},"result":${value}}`
const event = (key: string, index: number): string =>
  notification("rpc.event", `{"topic":"lines","key":"${key}","offset":${index + 1},"value":${line(key, index)}}`)
const subscribe = (key: string): string => request(1, "rpc.subscribe", `{"topic":"lines","key":"${key}"}`)

export const weft = {
  entrance: { path: "/typed" } satisfies Entrance,
  subscribe: (key: string): Step => ({ send: subscribe(key), expect: /"result":\{"epoch"/ }),
  say: calls(
    (id, input) => request(id, "Say", input),
    (id) => result(id, SAID)
  ),
  feed: {
    publisher: { path: "/typed" },
    subscriber: (room): Entrance => ({ path: "/typed", steps: [weft.subscribe(room)] }),
    publish: (room, index) => sent(request(idOf(index), "Publish", line(room, index))),
    answer: (_room, index) => received(result(idOf(index), "null")),
    event: (room, index) => received(event(room, index))
  } satisfies Feed,
  /** Publishes to each key in turn. The connection is their only publisher, and its reply is the event. */
  publishTo: (keys: ReadonlyArray<string>): Script =>
    builtOnDemand(
      (index) => notification("Publish", line(keys[index % keys.length], Math.floor(index / keys.length))),
      (index) => event(keys[index % keys.length], Math.floor(index / keys.length))
    ),
  /** Adds 1 to each counter in turn. */
  addTo: (keys: ReadonlyArray<string>): Script =>
    builtOnDemand(
      (index) => request(idOf(index), "Counter.Add", `{"key":"${keys[index % keys.length]}","input":{"n":1}}`),
      (index) => result(idOf(index), `{"total":${Math.floor(index / keys.length) + 1}}`)
    )
}

const viewOf = (key: string): string => `"actor":"Board","key":"${key}","view":"cards"`

/** The server of `servers/views.ts`. */
export const boards = {
  watcher: (key: string): Entrance => ({
    path: "/",
    steps: [{ send: request(1, "rpc.watch", `{${viewOf(key)}}`), expect: /"result":\{"epoch"/ }]
  }),
  /** Edits the second card again and again. `revision` is the board's before the first edit. */
  feed: (revision: number): Feed => ({
    publisher: { path: "/" },
    subscriber: (key) => boards.watcher(key),
    publish: (key, index) =>
      sent(request(idOf(index), "Board.Edit", `{"key":"${key}","input":{"index":1,"text":"${numbered(index, 40)}"}}`)),
    answer: (_key, index) => received(result(idOf(index), "null")),
    event: (key, index) => {
      const ops = `[{"op":"replace","path":"/1/text","value":"${numbered(index, 40)}"}]`
      const base = revision + index
      return received(notification("rpc.patch", `{${viewOf(key)},"base":${base},"revision":${base + 1},"ops":${ops}}`))
    }
  })
}

const engineIo = {
  path: "/socket.io/?EIO=4&transport=websocket",
  steps: [{ expect: /^0\{/ }, { send: "40", expect: /^40/ }]
} satisfies Entrance

export const socketIo = {
  entrance: engineIo,
  say: calls(
    (id, input) => `42${id}["Say",${input}]`,
    (id) => `43${id}[${SAID}]`
  ),
  feed: {
    publisher: engineIo,
    subscriber: (room) => ({
      ...engineIo,
      steps: [...engineIo.steps, { send: `421["join","${room}"]`, expect: /^431/ }]
    }),
    publish: (room, index) => sent(`42${idOf(index)}["publish",${line(room, index)}]`),
    answer: (_room, index) => received(`43${idOf(index)}[]`),
    event: (room, index) => received(`42["line",${line(room, index)}]`)
  } satisfies Feed
}

export const effectRpc = {
  entrance: raw.entrance,
  say: calls(
    (id, input) => `{"_tag":"Request","id":"${id}","tag":"Say","payload":${input},"headers":[]}`,
    (id) => `{"_tag":"Exit","requestId":"${id}","exit":{"_tag":"Success","value":${SAID}}}`
  )
}
