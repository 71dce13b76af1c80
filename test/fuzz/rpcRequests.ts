// A server's reader of JSON-RPC: each request gets one well-formed answer, and no input is a defect.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import type { Channel } from "#rpc"
import { Dispatcher } from "#dispatch"
import type { Dice } from "./Dice.ts"
import { isObject, jsonLines, jsonValue } from "./json.ts"
import { must, mustEqual, type Target } from "./run.ts"

class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}
const Text = Schema.Struct({ text: Schema.String })
const Echo = Call.make({ input: Text, output: Text })
const Mirror = Actor.make("Mirror", { Echo })
const Api = Contract.make("api", {
  calls: { Echo, Fail: Call.make({ error: Refused }), Count: Call.stream({ output: Schema.Int }) },
  topics: [Topic.make("room", { event: Schema.Int, presence: Text, history: { size: 4 } })],
  actors: [Actor.expose(Mirror, ["Echo"])]
})

const MAX_DEPTH = 6
const MAX_BATCH = 4
const authorize = (key: string) => key === "k"

const makeDispatcher = Dispatcher.make(Api, {
  maxJsonDepth: MAX_DEPTH,
  maxBatchRequests: MAX_BATCH,
  maxKeyBytes: 8,
  calls: { Echo: Effect.succeed, Fail: () => Effect.fail(new Refused()), Count: () => Stream.make(1, 2) },
  topics: { room: { authorize } },
  actors: { Mirror: { authorize } }
})

const mirrors = Actors.layer(Mirror, { state: Schema.Null, initial: () => null, on: { Echo: Effect.succeed } })

const request = (dice: Dice, id: number) => {
  const key = dice.mostly("k", ["other", "", "a long key"], 8)
  const room = { topic: "room", key }
  const text = { text: dice.text(3) }
  const [method, params, meta] = dice.pick([
    ["Echo", { ...text, more: dice.mostly(undefined, [[[[jsonValue(dice, 3)]]]], 3) }],
    ["Fail"],
    ["Count", {}, { credit: dice.below(3) }],
    ["Mirror.Echo", { key, input: text }, { once: dice.mostly(undefined, ["a", "b", ""], 4) }],
    ["rpc.hello", { token: "t", limits: true }],
    ["rpc.subscribe", { ...room, last: 2, after: dice.pick([undefined, { epoch: "e", offset: 1 }]) }],
    [dice.pick(["rpc.history", "rpc.unsubscribe"]), { ...room, last: 1 }],
    ["rpc.track", { ...room, value: text }],
    [dice.pick(["rpc.cancel", "rpc.credit"]), { id: dice.below(4), items: 1 }],
    [dice.pick(["Echo", "toString", "rpc.discover"]), text, { traceparent: dice.text(3) }]
  ])
  return { jsonrpc: "2.0", id: dice.mostly(id, [undefined, null, 0, `${id}`], 4), method, params, meta }
}

const isId = (id: unknown) =>
  id === null || typeof id === "string" || (typeof id === "number" && Math.abs(id) < 2 ** 53)

const depthOf = (value: unknown): number =>
  typeof value === "object" && value !== null ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0

interface Due {
  readonly id?: unknown
  readonly invalid?: true
}

/** A second reading of JSON-RPC 2.0 §4 to §6: the answers that a message is due, each `invalid` or under an id. */
const dueTo = (message: string): Array<Due> => {
  let value: unknown
  try {
    value = JSON.parse(message)
  } catch {
    return [{ invalid: true }]
  }
  const batch = Array.isArray(value) ? (value as Array<unknown>) : undefined
  if (batch?.length === 0) return [{ invalid: true }]
  if (batch !== undefined && batch.length > MAX_BATCH) return [{ id: null }]
  return (batch ?? [value]).flatMap((one): Array<Due> => {
    const valid =
      isObject(one) &&
      one.jsonrpc === "2.0" &&
      typeof one.method === "string" &&
      (!("params" in one) || depthOf(one.params) > 0) &&
      (!("id" in one) || isId(one.id)) &&
      depthOf(one) + (batch ? 1 : 0) <= MAX_DEPTH
    return !valid ? [{ invalid: true }] : "id" in one ? [{ id: one.id }] : []
  })
}

const serve = (dispatcher: Dispatcher.Dispatcher<object>, messages: ReadonlyArray<string>, due: ReadonlyArray<Due>) => {
  const written: Array<string> = []
  // A stream that has run out of credit would keep the session, and the requests behind it, waiting.
  const cancels = due.map(({ id = null }) => JSON.stringify({ jsonrpc: "2.0", method: "rpc.cancel", params: { id } }))
  const later = Effect.as(Effect.repeat(Effect.yieldNow, { times: 2 }), cancels)
  const reads = Stream.concat(Stream.fromArray(messages), Stream.fromArrayEffect(later))
  const link: Channel<never> = {
    forEachRead: (accept) => Stream.runForEachArray(reads, accept),
    write: (message) => void written.push(message as string),
    offer: ({ data }) => written.push(data as string) > 0,
    state: "open",
    queuedBytes: 0,
    backedUp: false,
    whenDrained: () => {},
    overflow: () => void written.push('"overflow"'),
    end: (code) => void written.push(`"closed with ${code}"`)
  }
  return Effect.as(dispatcher.open(link, { connectionId: "c" }).run, written)
}

const CODES = [1, -32700, -32600, -32601, -32602, -32003, -32005, -32800]

const outcomeOf = (answer: unknown): string => {
  must(isObject(answer) && answer.jsonrpc === "2.0", "the server sends only JSON-RPC", answer)
  if (typeof answer.method === "string") return answer.method
  const { id, error } = answer
  must(isId(id) && "result" in answer !== "error" in answer, "an answer has an id, and a result or an error", answer)
  if (error === undefined) return "result"
  const typed = isObject(error) && CODES.includes(error.code as number) && typeof error.message === "string"
  must(typed, "an error has a known code, and is not a defect", answer)
  return `error ${String(error.code)}`
}

const errors: Array<unknown> = []
const logger = Logger.make(({ logLevel, message, cause }) => {
  if (logLevel === "Error") errors.push(message, cause)
})
const layer = Layer.provideMerge(mirrors, [Hub.layerMemory, ActorStore.layerMemory, Logger.layer([logger])])
const runtime = ManagedRuntime.make(layer)
const scope = Scope.makeUnsafe()
const dispatcher = await runtime.runPromise(Scope.provide(makeDispatcher, scope))

export const requests: Target = {
  reaches: ["result", "rpc.item", "batch", ...CODES.map((code) => `error ${code}`)],
  close: () => runtime.runPromise(Scope.close(scope, Exit.void)).then(runtime.dispose),
  make: (dice) => {
    const messages = dice.list(1, 4, (id) =>
      dice.oneIn(8) ? dice.list(0, MAX_BATCH + 1, (at) => request(dice, 10 * id + at)) : request(dice, id)
    )
    const check = async (input: Buffer) => {
      const messages = input.toString().split("\n")
      const due = messages.flatMap(dueTo)
      const written = await runtime.runPromise(serve(dispatcher, messages, due))
      mustEqual(errors.splice(0), [], "no error is logged")
      const values = written.map((text): unknown => JSON.parse(text))
      const outcomes = values.flat().map(outcomeOf)
      const answers = values.flat().filter((value) => isObject(value) && "id" in value) as Array<{ id: unknown }>
      mustEqual(answers.length, due.length, "each request gets one answer, and a notification none")
      const count = (...codes: Array<number>) => outcomes.filter((one) => codes.includes(Number(one.slice(6)))).length
      const invalid = due.filter(({ invalid }) => invalid).length
      must(count(-32600, -32700) >= invalid, "what is not a request is refused as such", written)
      const lost = due.filter(({ id, invalid }) => !invalid && !answers.some((answer) => answer.id === id))
      mustEqual(lost, [], "an answer carries its request's id")
      return values.some(Array.isArray) ? [...outcomes, "batch"] : outcomes
    }
    return { input: jsonLines(dice, messages), check }
  }
}
