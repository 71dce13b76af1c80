// `weft connect`: sends lines of input to any WebSocket server, and prints the server's messages.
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

const NORMAL_CLOSE_CODES: ReadonlyArray<number> = [CloseCode.normal, CloseCode.goingAway, CloseCode.noStatus]
const opcodeNames = new Map<number, string>(Object.entries(Opcode).map(([name, opcode]) => [opcode, name]))
const MAX_TRACED_BYTES = 48
const LONG_INPUT_LENGTH = 16 * 1024
const END_OF_INPUT = "end of input"

const closedTooEarly = new Failure({
  message:
    "Closed while the server was still sending, so its last messages are missing. To get more, give a longer --wait."
})

const showMessage = (message: Message): string =>
  typeof message === "string" ? message : `(binary) ${Buffer.from(message).toString("hex")}`

const showFrame = ({ opcode, fin, length, payload }: FrameChunk): string => {
  const start = Buffer.from(payload.subarray(0, MAX_TRACED_BYTES))
  const shown = opcode === Opcode.text ? JSON.stringify(start.toString()) : start.toString("hex")
  return `${opcodeNames.get(opcode) ?? opcode}${fin ? "" : " (not final)"}, ${length} bytes ${shown}${start.length < length ? "…" : ""}`
}

/** Sends each line that is not blank, until the input ends or a line is "exit". Returns the total length sent. */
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

/** Waits for replies, and for longer while standard output is backed up, because closing would lose the unread ones. */
const awaitReplies = (seconds: number): Effect.Effect<unknown> =>
  Effect.repeat(Effect.sleep(seconds * 1000), { while: () => process.stdout.writableNeedDrain })

export const run = Effect.fnUntraced(function* (flags: ConnectInput) {
  const { url, protocols, ping, trace, wait = process.stdin.isTTY ? 0 : 1 } = flags
  let showStatus = status
  let pendingPing: { readonly payload: string; readonly at: number } | undefined
  const caughtUp = Latch.makeUnsafe()
  const traceFrame = (direction: "in" | "out", chunk: FrameChunk): void => {
    if (chunk.offset === 0) showStatus(`Frame ${direction}: ${showFrame(chunk)}`)
  }
  if (process.stderr.isTTY) showStatus(`Connecting to ${showUrl(url)}`)
  const connection = yield* open(url, flags.dial, {
    protocols,
    compression: flags.compress,
    onStage: trace ? (stage) => showStatus(`Handshake: ${stage}`) : undefined,
    trace: trace ? traceFrame : undefined,
    onPong: (payload) => {
      const text = Buffer.from(payload).toString()
      if (text === END_OF_INPUT) caughtUp.openUnsafe()
      if (text !== pendingPing?.payload) return
      showStatus(`Pong after ${(performance.now() - pendingPing.at).toFixed(1)} ms`)
      pendingPing = undefined
    }
  })
  const subprotocolNote = connection.protocol
    ? `subprotocol ${connection.protocol}`
    : protocols.length > 0 && "no subprotocol"
  showStatus(
    [`Connected to ${showUrl(url)}`, subprotocolNote, connection.compression && "compressed"].filter(Boolean).join(", ")
  )
  const screen = yield* openScreen
  showStatus = screen.status

  if (ping !== undefined) {
    const send = Effect.suspend(() => {
      const at = performance.now()
      pendingPing ??= { payload: String(at), at }
      return connection.ping(String(at))
    })
    yield* send.pipe(Effect.andThen(Effect.sleep(ping * 1000)), Effect.forever, Effect.ignore, Effect.forkScoped)
  }

  let whoClosed = "The server closed the connection"
  let hasUnsentInput = false
  const writing = Effect.gen(function* () {
    // The operating system can buffer seconds of input and of replies. A pong arrives after both, so it shows that the
    // server has caught up. Short input skips the ping, because a server that only sends may never answer one.
    if ((yield* sendLines(connection, screen)) > LONG_INPUT_LENGTH) {
      yield* connection.ping(END_OF_INPUT)
      yield* Effect.repeat(Effect.timeoutOption(caughtUp.await, "20 seconds"), {
        while: () => !caughtUp.isOpen() && process.stdout.writableNeedDrain
      })
    }
    yield* awaitReplies(wait)
    if (connection.state === "open") whoClosed = "Closed"
    yield* connection.close()
  }).pipe(Effect.catchTag("ConnectionClosed", () => Effect.sync(() => (hasUnsentInput = true))))
  const reading = Stream.runForEach(connection.messages, (message) => screen.print(showMessage(message))).pipe(
    Effect.mapError((error) => (error._tag === "SlowConsumer" && error.reason === "closing" ? closedTooEarly : error))
  )
  const close = yield* Effect.raceFirst(
    Effect.andThen(reading, connection.closed),
    Effect.andThen(writing, Effect.never)
  )

  const message = `${whoClosed} (${showClose(close)})${hasUnsentInput ? " before all input was sent" : ""}.`
  if (hasUnsentInput || !NORMAL_CLOSE_CODES.includes(close.code)) return yield* new Failure({ message })
  showStatus(message)
}, Effect.scoped)
