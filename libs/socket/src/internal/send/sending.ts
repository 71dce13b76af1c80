// The Effects behind `send`, `sendStream`, `sendFrames`, `ping` and `pong`. Each checks its arguments, waits until the
// `Sender` has room, and passes its frames to the protocol engine.
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import { CloseCode, Opcode, type OutgoingFrame, type SendOptions } from "weft/protocol"
import { checkMessage, type Message } from "#rpc"
import { checkOutgoing, controlPayload, FIN } from "#protocol"
import type { StreamOptions } from "../../Connection.ts"
import { ConnectionClosed } from "../../errors.ts"
import type { Driver } from "../Driver.ts"
import type { Sender } from "./Sender.ts"

/** The parts of a connection that sending needs. */
type Target = Pick<Driver, "sender" | "settings" | "end">

type Sent = Effect.Effect<void, ConnectionClosed>

/** The engine refuses a frame only when the connection is closing or closed. */
const toEffect = (isAccepted: boolean): Sent => (isAccepted ? Effect.void : Effect.fail(new ConnectionClosed()))

const checkSize = (bytes: number, limit: number): void => {
  if (bytes > limit) throw new RangeError(`A message to send reached ${bytes} bytes; maxSendBytes is ${limit}.`)
}

/** Runs `write` once `wait` calls back: `whenDrained` for a new message, and `whenNotFull` for any other frame. */
const after = (sender: Sender, wait: "whenDrained" | "whenNotFull", write: () => Sent): Sent =>
  Effect.callback((resume) => {
    const waiter = (): void => resume(Effect.suspend(write))
    sender[wait](waiter)
    return Effect.sync(() => sender.stopWaiting(waiter))
  })

/** The Effect that sends a whole message. It is one object, where `Effect.suspend` would allocate three for each message. */
export class Send extends Effectable.Class<void, ConnectionClosed> {
  private readonly target: Target
  private readonly message: Message
  private readonly compress: boolean | undefined

  constructor(target: Target, message: Message, compress: boolean | undefined) {
    super()
    this.target = target
    this.message = message
    this.compress = compress
  }

  asEffect(): Sent {
    const { sender, settings } = this.target
    checkMessage(this.message)
    if (settings.maxSendBytes !== Infinity) checkSize(Buffer.byteLength(this.message), settings.maxSendBytes)
    return sender.mustWait ? after(sender, "whenDrained", this.write.bind(this)) : this.write()
  }

  private write(): Sent {
    return toEffect(this.target.sender.engine.send(this.message, this.compress))
  }
}

/** Sends a ping or a pong. */
export const sendControl = (sender: Sender, opcode: number, payload: Message | undefined): Sent =>
  Effect.suspend(() => {
    const write = (): Sent => toEffect(sender.engine.sendFrame(FIN | opcode, controlPayload(payload)))
    return sender.isFull ? after(sender, "whenNotFull", write) : write()
  })

/** Sends a stream of frames. If it stops in the middle of a message, the connection closes with code 1011. */
export const sendFrames = <E, R>(
  target: Target,
  frames: Stream.Stream<OutgoingFrame, E, R>,
  options: SendOptions = {}
): Effect.Effect<void, E | ConnectionClosed, R> =>
  Effect.suspend(() => {
    const { sender } = target
    const { engine } = sender
    // Whether this stream started the engine's unfinished message. Several streams may be sending at once.
    let ownsMessage = false
    let messageBytes = 0
    const sendOne = (frame: OutgoingFrame): Sent => {
      checkMessage(frame.payload)
      const first = checkOutgoing(frame, target.settings, ownsMessage, engine.inflater !== undefined)
      const isData = frame.opcode < Opcode.close
      const startsMessage = isData && !ownsMessage
      if (isData) messageBytes = (ownsMessage ? messageBytes : 0) + Buffer.byteLength(frame.payload)
      checkSize(messageBytes, target.settings.maxSendBytes)
      const write = (): Sent => {
        // Effect may make a woken fiber yield before it gets here, and another stream may have started a message since.
        if (startsMessage && engine.isMidMessage) return after(sender, "whenDrained", write)
        if (isData) ownsMessage = first < FIN
        return toEffect(engine.sendFrame(first, frame.payload, options.compress))
      }
      if (startsMessage) return sender.mustWait ? after(sender, "whenDrained", write) : write()
      return sender.isFull ? after(sender, "whenNotFull", write) : write()
    }
    const sent = Effect.map(Stream.runForEach(frames, sendOne), () => {
      if (ownsMessage) throw new RangeError("The frames ended in the middle of a message. Give the last one fin.")
    })
    return Effect.onExit(sent, (exit) =>
      Effect.sync(() => {
        if (ownsMessage && Exit.isFailure(exit)) target.end(CloseCode.internalError, "a message was abandoned")
      })
    )
  })

/** Turns pieces into the frames of one message. An empty last frame ends it, so no piece has to wait for the next. */
export const framesOf = <E, R>(
  pieces: Stream.Stream<Message, E, R>,
  { type }: StreamOptions = {}
): Stream.Stream<OutgoingFrame, E, R> =>
  Stream.suspend(() => {
    let hasBegun = false
    let heldBack = ""
    let kind = type
    const frame = (payload: Message, fin: boolean): OutgoingFrame => {
      const opcode = hasBegun ? Opcode.continuation : kind === "text" ? Opcode.text : Opcode.binary
      hasBegun = true
      return { opcode, payload, fin }
    }
    // A piece of text may end with the first half of a surrogate pair, which cannot be encoded alone. That code unit is
    // held back and put in front of the next piece.
    const joinSurrogates = (piece: Message): Message => {
      kind ??= typeof piece === "string" ? "text" : "binary"
      if (typeof piece !== "string") {
        const lone = heldBack
        heldBack = ""
        return lone === "" ? piece : Buffer.concat([Buffer.from(lone), piece])
      }
      const text = heldBack + piece
      heldBack = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ""
      return heldBack === "" ? text : text.slice(0, -1)
    }
    return pieces.pipe(
      Stream.map(joinSurrogates),
      Stream.filter((piece) => piece.length !== 0),
      Stream.map((piece) => frame(piece, false)),
      Stream.concat(Stream.sync(() => frame(heldBack, true)))
    )
  })
