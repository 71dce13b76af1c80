// A client's reader of JSON-RPC: whatever the server says, each call ends once, in a valid value or a typed error.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { Call, type Delivery, Topic } from "weft"
import * as Errors from "../../libs/client/src/errors.ts"
import { CallbackClient } from "../../libs/client/src/internal/CallbackClient.ts"
import type { Listener, Transport } from "../../libs/client/src/Transport.ts"
import type { Dice } from "./Dice.ts"
import { isObject, jsonLines } from "./json.ts"
import { must, mustEqual, type Target } from "./run.ts"

class Muted extends Schema.TaggedError<Muted>()("Muted", { seconds: Schema.Int }) {}
const Say = Call.make({ output: Schema.Int, error: Muted })
const Count = Call.stream({ output: Schema.Int, error: Muted })
const Room = Topic.make("room", { event: Schema.Int, presence: Schema.Int, history: { size: 4 } })

// The ids that the client gives to what `converse` asks of it.
const [HELLO, SUBSCRIBE, SAY, COUNT, HISTORY, AGAIN] = [1, 2, 3, 4, 5, 6]
const CODES = [1, 1, 1, 1, -32700, -32601, -32602, -32603, -32800, -32001, -32003, -32005, -32006, -32007]

const script = (dice: Dice) => {
  let offset = dice.below(3)
  const member = () => ({ id: dice.pick(["a", "b"]), value: 1 })
  const position = () => ({ epoch: dice.mostly("e", ["f"], 4), offset: (offset += dice.mostly(0, [2, -1], 4)) })
  const notify = (method: string, params: object) => ({ method, params: { topic: "room", key: "k", ...params } })
  const answer = (id: number, result: unknown, odds = 2) => {
    if (!dice.oneIn(odds)) return { id, result }
    const issues = [{ path: ["a", 0], message: "No." }]
    const data = dice.mostly({ _tag: "Muted", seconds: 1 }, [{ issues }, { ref: "r" }, { retryAfterMillis: 1 }], 2)
    return { id, error: { code: dice.pick(CODES), message: "No.", data } }
  }
  const subscribed = (id: number) => answer(id, { ...position(), resumed: dice.oneIn(2), members: [member()] }, 10)
  const event = () => notify("rpc.event", { offset: (offset += dice.mostly(1, [0, 2], 6)), value: 1 })
  const steps = [
    event,
    event,
    event,
    () => answer(SAY, 1),
    () => answer(COUNT, null),
    () => answer(HISTORY, { epoch: "e", events: [{ offset: 1, value: 1 }] }),
    () => subscribed(AGAIN),
    () => ({ method: "rpc.item", params: { id: COUNT, value: 1 } }),
    () => notify("rpc.gap", { ...position(), reason: dice.pick(["slow", "reset", "other"]) }),
    () => notify("rpc.presence", { joins: [member()], leaves: ["a"], reset: dice.oneIn(2) }),
    () => notify(dice.mostly("rpc.beat", ["rpc.revoked"], 3), { reason: "No." })
  ]
  const limit = () => dice.mostly(1000, [null, 0, 1, -1])
  const sizes = { maxMessageBytes: limit(), maxPendingCalls: limit(), maxPendingBytes: limit() }
  const limits = dice.oneIn(4) ? { ...sizes, maxRequestsPerSecond: limit(), maxRequestBurst: limit() } : undefined
  const welcome = answer(HELLO, { connection: "c", beatMillis: null, expiresInMillis: null, limits }, 30)
  return [welcome, subscribed(SUBSCRIBE), ...dice.list(1, 8, () => dice.pick(steps)())]
}

/** Time stands still, so only the input decides what happens. */
const clock: Clock.Clock = Object.assign(Object.create(Clock.Clock.defaultValue()), {
  monotonicTimeNanosUnsafe: () => 0n,
  sleep: () => Effect.never
})

const converse = (messages: ReadonlyArray<string>) => {
  let server: Listener | undefined
  let open = true
  const transport: Transport = (_, listener) => {
    server = listener
    const close = () => void (open = false)
    const send = (text: unknown) => must(isObject(JSON.parse(text as string)), "the client sends only JSON", text)
    return { send, close, drop: close, queuedBytes: 0, native: undefined }
  }
  const options = { url: "ws://127.0.0.1/", transport, streamCredit: 2, callTimeout: Infinity }
  const client = new CallbackClient(options, { clock, random: () => 0.5 })
  const said: Array<Result.Result<unknown, unknown>> = []
  const history: typeof said = []
  const room = client.subscribe(Room, "k")
  client.call("Say", Say, undefined, undefined)((result) => said.push(result))
  const count = client.stream("Count", Count, undefined, undefined)
  client.history(Room, "k", undefined)((result) => history.push(result))
  server!.open({ protocol: "weft.v1", extensions: "" })
  const deliveries: Array<unknown> = []
  for (const message of messages) {
    if (open) server!.message(message)
    deliveries.push(...room.take())
  }
  const status = client.session.reconnector.status._tag
  client.close()
  return { status, said, history, count, room, deliveries: deliveries as Array<Delivery<unknown, unknown>> }
}

const errorTypes = [Muted, ...Object.values(Errors)]

const endOf = (result: Result.Result<unknown, unknown> | undefined): string => {
  must(result !== undefined, "everything ends when the client closes")
  if (result._tag === "Success") return "value"
  const error = result.failure as { _tag: string; message: unknown }
  must(errorTypes.some((type) => error instanceof type) && typeof error.message === "string", "errors are typed", error)
  return error._tag
}

const mustBeInOrder = (deliveries: ReadonlyArray<Delivery<unknown, unknown>>) => {
  let last: { epoch: string; offset: number } | undefined
  for (const delivery of deliveries) {
    if (delivery._tag === "Presence") continue
    const { epoch, offset } = delivery
    must(typeof epoch === "string" && Number.isSafeInteger(offset) && offset >= 0, "positions are valid", deliveries)
    if (delivery._tag !== "Gap" && last !== undefined) {
      const step = delivery._tag === "Subscribed" ? 0 : 1
      must(epoch === last.epoch && offset === last.offset + step, "only a Gap breaks the order of events", deliveries)
    }
    last = delivery
  }
}

const valuesOf = (delivery: Delivery<unknown, unknown>) =>
  delivery._tag === "Event"
    ? [delivery.value]
    : delivery._tag === "Presence"
      ? delivery.members.map(({ value }) => value)
      : []

export const replies: Target = {
  reaches: ["value", "Muted", "InvalidReply", "RequestRefused", "OutcomeUnknown", "Event", "Gap", "Presence"],
  make: (dice) => ({
    input: jsonLines(dice, script(dice)),
    check: (input) => {
      const { status, said, history, count, room, deliveries } = converse(input.toString().split("\n"))
      mustEqual([said.length, history.length], [1, 1], "a call ends once")
      mustBeInOrder(deliveries)
      const past = Result.getOrUndefined(history[0]) as { events: typeof deliveries } | undefined
      const values = [...deliveries, ...(past?.events ?? [])].flatMap(valuesOf).concat(count.take())
      if (said[0]._tag === "Success") values.push(said[0].success)
      must(values.every(Number.isSafeInteger), "a value fits its schema", values)
      const ends = [said[0], history[0], count.ending, room.ending].map(endOf)
      return [`status ${status}`, ...ends, ...deliveries.map(({ _tag }) => _tag)]
    }
  })
}
