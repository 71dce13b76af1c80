import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Stream from "effect/Stream"
import { CloseCode, type FrameChunk, Opcode } from "weft/protocol"
import type { Connection, Message } from "weft/socket"
import { Failure, messageOf } from "../Failure.ts"
import { status } from "../output.ts"
import { open, showClose } from "./dial.ts"
import type { ConnectInput } from "./flags.ts"
import { openScreen, type Screen } from "./screen.ts"
import { showUrl } from "./url.ts"

const ordinaryCloses: ReadonlyArray<number> = [CloseCode.normal, CloseCode.goingAway, CloseCode.noStatus]
const opcodeNames = new Map<number, string>(Object.entries(Opcode).map(([name, opcode]) => [opcode, name]))
const tracedBytes = 48
const longInputLength = 16 * 1024
const endOfInput = "end of input"

const cutOff = new Failure({
  message:
    "Closed while the server was still sending, so its last messages are missing. To get more, give a longer --wait."
})

const showMessage = (message: Message): string =>
  typeof message === "string" ? message : `(binary) ${Buffer.from(message).toString("hex")}`

const showFrame = ({ opcode, fin, length, payload }: FrameChunk): string => {
  const start = Buffer.from(payload.subarray(0, tracedBytes))
  const shown = opcode === Opcode.text ? JSON.stringify(start.toString()) : start.toString("hex")
  return `${opcodeNames.get(opcode) ?? opcode}${fin ? "" : " (not final)"}, ${length} bytes ${shown}${start.length < length ? "…" : ""}`
}

/** Gives the length of what it sent. */
const sendLines = Effect.fnUntraced(function* (connection: Connection, { lines }: Screen) {
  const next = Effect.tryPromise({
    try: () => lines.next(),
    catch: (error) => new Failure({ message: messageOf(error) })
  })
  let length = 0
  for (let line = yield* next; !line.done && line.value.trim() !== "exit"; line = yield* next) {
    if (line.value.trim() === "") continue
    yield* connection.send(line.value)
    length += line.value.length
  }
  yield* connection.drained
  return length
})

// While the reader of our output is behind, replies wait unread, and closing would lose them.
const awaitReplies = (seconds: number): Effect.Effect<unknown> =>
  Effect.repeat(Effect.sleep(seconds * 1000), { while: () => process.stdout.writableNeedDrain })

export const run = Effect.fnUntraced(function* (flags: ConnectInput) {
  const { url, protocols, ping, trace, wait = process.stdin.isTTY ? 0 : 1 } = flags
  let say = status
  let pinged: { readonly payload: string; readonly at: number } | undefined
  const caughtUp = Latch.makeUnsafe()
  const traceFrame = (direction: "in" | "out", chunk: FrameChunk): void => {
    if (chunk.offset === 0) say(`Frame ${direction}: ${showFrame(chunk)}`)
  }
  if (process.stderr.isTTY) say(`Connecting to ${showUrl(url)}`)
  const connection = yield* open(url, flags.dial, {
    protocols,
    compression: flags.compress,
    onStage: trace ? (stage) => say(`Handshake: ${stage}`) : undefined,
    trace: trace ? traceFrame : undefined,
    onPong: (payload) => {
      const text = Buffer.from(payload).toString()
      if (text === endOfInput) caughtUp.openUnsafe()
      if (text !== pinged?.payload) return
      say(`Pong after ${(performance.now() - pinged.at).toFixed(1)} ms`)
      pinged = undefined
    }
  })
  const agreed = connection.protocol ? `subprotocol ${connection.protocol}` : protocols.length > 0 && "no subprotocol"
  say([`Connected to ${showUrl(url)}`, agreed, connection.compression && "compressed"].filter(Boolean).join(", "))
  const screen = yield* openScreen
  say = screen.status

  if (ping !== undefined) {
    const send = Effect.suspend(() => {
      const at = performance.now()
      pinged ??= { payload: String(at), at }
      return connection.ping(String(at))
    })
    yield* send.pipe(Effect.andThen(Effect.sleep(ping * 1000)), Effect.forever, Effect.ignore, Effect.forkScoped)
  }

  let closer = "The server closed the connection"
  let unsent = false
  const writing = Effect.gen(function* () {
    // The system's buffers can hold seconds of input and of replies, and a pong comes behind both. Short input goes
    // without, since a server that only sends may never answer a ping.
    if ((yield* sendLines(connection, screen)) > longInputLength) {
      yield* connection.ping(endOfInput)
      yield* Effect.repeat(Effect.timeoutOption(caughtUp.await, "20 seconds"), {
        while: () => !caughtUp.isOpen() && process.stdout.writableNeedDrain
      })
    }
    yield* awaitReplies(wait)
    if (connection.state === "open") closer = "Closed"
    yield* connection.close()
  }).pipe(Effect.catchTag("ConnectionClosed", () => Effect.sync(() => (unsent = true))))
  const reading = Stream.runForEach(connection.messages, (message) => screen.print(showMessage(message))).pipe(
    Effect.mapError((error) => (error._tag === "SlowConsumer" && error.reason === "closing" ? cutOff : error))
  )
  const close = yield* Effect.raceFirst(
    Effect.andThen(reading, connection.closed),
    Effect.andThen(writing, Effect.never)
  )

  const message = `${closer} (${showClose(close)})${unsent ? " before all input was sent" : ""}.`
  if (unsent || !ordinaryCloses.includes(close.code)) return yield* new Failure({ message })
  say(message)
}, Effect.scoped)
