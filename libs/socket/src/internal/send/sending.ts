// The Effects that send: each checks what the caller gave, waits for room, and hands it to the Sender.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import { CloseCode, Opcode, type OutgoingFrame, type SendOptions } from "weft/protocol"
import { checkMessage, type Message } from "#rpc"
import { checkOutgoing, controlPayload, FIN } from "#protocol"
import type { StreamOptions } from "../../Connection.ts"
import { ConnectionClosed } from "../../errors.ts"
import type { Wire } from "../Wire.ts"

type Sent = Effect.Effect<void, ConnectionClosed>

const closed = (): Sent => Effect.fail(new ConnectionClosed())

const checkSize = (bytes: number, limit: number): void => {
  if (bytes > limit) throw new RangeError(`A message to send reached ${bytes} bytes; maxSendBytes is ${limit}.`)
}

/** Runs `write` in its turn among the senders that wait, or with `passing` as soon as the outbox has room. */
const inLine = ({ sender }: Wire, write: () => Sent, passing = false): Sent =>
  Effect.callback((resume) => {
    const waiter = (): void => resume(Effect.suspend(write))
    if (!passing) sender.whenDrained(waiter)
    else if (sender.isFull) sender.whenRoom(waiter)
    else waiter()
    return Effect.sync(() => sender.stopWaiting(waiter))
  })

const writeMessage = (wire: Wire, message: Message, compress: boolean | undefined): Sent => {
  if (wire.state !== "open") return closed()
  wire.sender.write(message, compress)
  return Effect.void
}

export const send = (wire: Wire, message: Message, compress: boolean | undefined): Sent => {
  checkMessage(message)
  const { maxSendBytes } = wire.settings
  if (maxSendBytes !== Infinity) checkSize(Buffer.byteLength(message), maxSendBytes)
  return wire.sender.mustWait
    ? inLine(wire, () => writeMessage(wire, message, compress))
    : writeMessage(wire, message, compress)
}

const writeFrame = (wire: Wire, first: number, payload: Message, compress?: boolean): Sent => {
  if (wire.state !== "open") return closed()
  wire.sender.writeFrame(first, payload, compress)
  return Effect.void
}

export const sendControl = (wire: Wire, opcode: number, payload: Message | undefined): Sent =>
  Effect.suspend(() => {
    const write = (): Sent => writeFrame(wire, FIN | opcode, controlPayload(payload))
    return wire.sender.isFull ? inLine(wire, write, true) : write()
  })

export const sendFrames = <E, R>(
  wire: Wire,
  frames: Stream.Stream<OutgoingFrame, E, R>,
  deflate: boolean,
  options: SendOptions = {}
): Effect.Effect<void, E | ConnectionClosed, R> =>
  Effect.suspend(() => {
    const { sender } = wire
    let inMessage = false
    let size = 0
    const sendOne = (frame: OutgoingFrame): Sent => {
      checkMessage(frame.payload)
      const first = checkOutgoing(frame, wire.settings, inMessage, deflate)
      const isData = frame.opcode < Opcode.close
      if (isData) size = (inMessage ? size : 0) + Buffer.byteLength(frame.payload)
      checkSize(size, wire.settings.maxSendBytes)
      const write = (): Sent => {
        // A woken fiber may have been made to yield, and another message may have begun meanwhile.
        if (isData && !inMessage && sender.inMessage) return inLine(wire, write)
        if (isData) inMessage = first < FIN
        return writeFrame(wire, first, frame.payload, options.compress)
      }
      if (isData && !inMessage) return sender.mustWait ? inLine(wire, write) : write()
      return sender.isFull ? inLine(wire, write, true) : write()
    }
    const sent = Effect.map(Stream.runForEach(frames, sendOne), () => {
      if (inMessage) throw new RangeError("The frames ended in the middle of a message. Give the last one fin.")
    })
    return Effect.onExit(sent, (exit) =>
      Effect.sync(() => {
        if (inMessage && Exit.isFailure(exit)) wire.end(CloseCode.internalError, "a message was abandoned")
      })
    )
  })

/** The frames of one message. An empty last frame ends it, so that no piece has to wait for the next. */
export const framesOf = <E, R>(
  pieces: Stream.Stream<Message, E, R>,
  { type }: StreamOptions = {}
): Stream.Stream<OutgoingFrame, E, R> =>
  Stream.suspend(() => {
    let begun = false
    let half = ""
    let kind = type
    const frame = (payload: Message, fin: boolean): OutgoingFrame => {
      const opcode = begun ? Opcode.continuation : kind === "text" ? Opcode.text : Opcode.binary
      begun = true
      return { opcode, payload, fin }
    }
    // A string may be cut between the halves of a surrogate pair, neither of which can be encoded alone.
    const mend = (piece: Message): Message => {
      kind ??= typeof piece === "string" ? "text" : "binary"
      if (typeof piece !== "string") {
        const lone = half
        half = ""
        return lone === "" ? piece : Buffer.concat([Buffer.from(lone), piece])
      }
      const text = half + piece
      half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ""
      return half === "" ? text : text.slice(0, -1)
    }
    const body = pieces.pipe(
      Stream.map(mend),
      Stream.filter((piece) => piece.length !== 0),
      Stream.map((piece) => frame(piece, false))
    )
    return Stream.concat(
      body,
      Stream.sync(() => frame(half, true))
    )
  })
