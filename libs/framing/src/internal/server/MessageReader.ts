// The receiving half of a `FramedChannel`: it decodes bytes into messages, and pauses the socket until they are taken.
import type { NonEmptyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { ByteSocket } from "#io"
import type { CloseNotice } from "#rpc"
import { memory, type Meter, textBytes } from "#runtime"
import * as Framing from "../../Framing.ts"

// The first bytes of an HTTP request. "PRI" starts HTTP/2.
const HTTP_STARTS = ["GET ", "HEAD ", "POST ", "PUT ", "PATCH ", "DELETE ", "OPTIONS ", "CONNECT ", "TRACE ", "PRI "]

type Batch = Effect.Effect<NonEmptyArray<string>, Cause.Done>

export interface ReaderSettings {
  readonly maxMessageBytes: number
  /** Where messages and bytes are counted, if the server keeps metrics. */
  readonly meter?: Meter | undefined
}

// A UTF-16 code unit takes at most three bytes, so short text needs no measuring.
const isLargerThan = (text: string, bytes: number): boolean =>
  text.length * 3 > bytes && Buffer.byteLength(text) > bytes

/** Turns the bytes of one socket into a stream of text messages, for one consumer. */
export class MessageReader {
  /** What was wrong with the input, if that is why it ended. */
  fault: CloseNotice | undefined = undefined
  /** How many bytes have arrived since the read that completed the last message. */
  partialBytes = 0
  /** Once this is true, further bytes are still read, so that the peer's close is noticed, but they are ignored. */
  private ended: boolean
  private inbox: Array<string> = []
  /** The memory of the messages in the inbox, and of those that the consumer holds until it asks for more. */
  private inboxBytes = 0
  private takenBytes = 0
  /** What the memory budget has been told that the input takes. */
  private heldBytes = 0
  /** Resumes the consumer, if it is waiting for messages. */
  private resumeConsumer: ((batch: Batch) => void) | undefined = undefined
  /** The first bytes of the connection, for as long as they could be the start of an HTTP request. */
  private firstBytes: string | undefined = ""
  private readonly socket: ByteSocket
  private decoder: Framing.Decoder<string>
  private readonly framing: Framing.Framing<string>
  private readonly settings: ReaderSettings

  constructor(socket: ByteSocket, framing: Framing.Framing<string>, settings: ReaderSettings) {
    this.socket = socket
    this.framing = framing
    this.decoder = Framing.decoder(framing)
    this.settings = settings
    this.ended = socket.inputEnded
  }

  get messages(): Stream.Stream<string> {
    const cancel = Effect.sync(() => void (this.resumeConsumer = undefined))
    const pull: Batch = Effect.callback((resume) => {
      this.resumeConsumer = resume
      this.takenBytes = 0
      this.deliver()
      return cancel
    })
    return Stream.fromPull(Effect.succeed(pull))
  }

  /**
   * Returns true if the connection starts like an HTTP request. Call it with each chunk before `push`. Any web page can
   * make a browser post to a local port, and the lines of that request's body would otherwise run as messages.
   */
  startsLikeHttp(bytes: Buffer): boolean {
    if (this.firstBytes === undefined || this.ended) return false
    const seen = this.firstBytes + String.fromCharCode(...bytes.subarray(0, 8))
    this.firstBytes = HTTP_STARTS.some((start) => start.startsWith(seen)) ? seen : undefined
    return HTTP_STARTS.some((start) => seen.startsWith(start))
  }

  push(bytes: Buffer): void {
    if (this.ended) return
    if (this.settings.meter !== undefined) this.settings.meter.bytesIn += bytes.length
    this.decoder.push(bytes)
    this.decode(false, bytes.length)
  }

  /** The peer has finished sending. `messages` ends after those that have arrived. */
  end(): void {
    if (this.ended) return
    this.decoder.end()
    this.decode(true, 0)
  }

  /** Ends `messages` and drops those that were not taken, because the channel is closing. */
  discard(): void {
    this.inbox = []
    this.ended = true
    // A new decoder lets go of the partial message.
    if (this.partialBytes > 0) this.decoder = Framing.decoder(this.framing)
    this.partialBytes = this.inboxBytes = this.takenBytes = 0
    this.recount()
    // Deferred, so that the consumer's fiber does not run inside the call that closed the channel.
    queueMicrotask(() => this.deliver())
  }

  private decode(isLast: boolean, newBytes: number): void {
    const { maxMessageBytes: max, meter } = this.settings
    let partialBytes = this.partialBytes + newBytes
    for (let next; this.fault === undefined && (next = this.nextFrame()) !== undefined;) {
      partialBytes = 0
      if (next._tag === "Failure") {
        this.fault = { code: next.failure._tag === "InputTooLarge" ? 1009 : 1007, reason: next.failure.message }
      } else if (isLargerThan(next.success, max)) {
        this.fault = { code: 1009, reason: `A message is larger than maxMessageBytes, which is ${max}.` }
      } else if (next.success !== "") {
        if (meter !== undefined) meter.messagesIn++
        this.inbox.push(next.success)
        this.inboxBytes += textBytes(next.success)
      }
    }
    this.ended ||= isLast || this.fault !== undefined
    this.partialBytes = this.ended ? 0 : partialBytes
    this.deliver()
  }

  // The framing may be the user's own code, and an exception in a socket's event handler would end the process.
  private nextFrame(): ReturnType<Framing.Decoder<string>["next"]> {
    try {
      return this.decoder.next()
    } catch (defect) {
      this.fault = { code: 1011, reason: "internal error" }
      this.socket.destroy(new Error("The framing threw while reading.", { cause: defect }))
      return undefined
    }
  }

  /** Hands the inbox to a waiting consumer. The socket stays paused for as long as messages are left in it. */
  private deliver(): void {
    const { resumeConsumer, inbox } = this
    this.recount()
    if (resumeConsumer !== undefined && (inbox.length > 0 || this.ended)) {
      this.resumeConsumer = undefined
      this.inbox = []
      this.takenBytes = this.inboxBytes
      this.inboxBytes = 0
      resumeConsumer(inbox.length > 0 ? Effect.succeed(inbox as NonEmptyArray<string>) : Cause.done())
    }
    if (this.inbox.length > 0 && !this.ended) this.socket.pause()
    else this.socket.resume()
  }

  private recount(): void {
    this.heldBytes = memory.pools.buffers.resize(this.heldBytes, this.partialBytes + this.inboxBytes + this.takenBytes)
  }
}
