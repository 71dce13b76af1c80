// Turns the end of a request into its reply, counts it in the metrics, and sends it. It also enforces the limits on
// replies: the size of each, and how many a client may leave unread.
import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import { batchText, ErrorReply, errors, type Outcome, replyText, type RequestId } from "#rpc"
import { memory, monotonicMillis } from "#runtime"
import { fits } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import { reportInvalidParams } from "../mismatches.ts"
import type { Batch, PendingRequest } from "../scheduling/PendingRequest.ts"

// Events and stream items can keep a channel backed up for ever, so that alone must not stop requests. They stop only
// when replies have added this much to a channel that is backed up.
const MAX_BACKED_UP_LENGTH = 1024 * 1024

// Only a reply longer than this is ever dropped. Shorter ones add up to little, as maxPendingCalls bounds their number.
const LONG_REPLY_LENGTH = 4096

// An error this short is sent even if it does not fit. Replacing it would save almost nothing, and hide what happened.
const SHORT_ERROR_LENGTH = 256

export class ReplyWriter {
  /** The bytes that unfinished batches hold. */
  batchBytes = 0
  /** An estimate of the replies that the client has not read, in UTF-16 units. */
  private unreadLength = 0
  private encodedLength = 0
  private readonly connection: Connection

  constructor(connection: Connection) {
    this.connection = connection
  }

  /** Whether the client has read enough of its replies for more requests to start. */
  hasRoom(): boolean {
    if (!this.connection.channel.backedUp) this.unreadLength = 0
    return this.unreadLength <= MAX_BACKED_UP_LENGTH && memory.allows(this.unreadLength)
  }

  /** Records that this many bytes have left the channel's queue. */
  markRead(bytes: number): void {
    this.unreadLength = Math.max(0, this.unreadLength - bytes)
  }

  /** Returns the length of the outcomes that have been encoded since the last call. */
  takeEncodedLength(): number {
    const length = this.encodedLength
    this.encodedLength = 0
    return length
  }

  /** Encodes the way that a request's work ended. If the client is too far behind, a long outcome becomes an error. */
  outcomeOf(request: PendingRequest, exit: Exit.Exit<unknown, unknown>, pendingBytes: number): Outcome {
    const outcome = this.encode(request, exit)
    const { length } = typeof outcome === "string" ? outcome : outcome.json
    this.encodedLength += length
    if (length <= LONG_REPLY_LENGTH || request.id === undefined || request.method.allowsLargeResult) return outcome
    // No request starts while there is no room, but those that are already running still end and add their replies.
    const { maxPendingBytes, maxUnreadReplyBytes } = this.connection.route.limits
    // The queue also holds events, which do not count. A UTF-16 unit takes at most three bytes.
    const queued = Math.min(3 * this.unreadLength, this.connection.sink.queuedBytes)
    const heldByBatches = Math.max(0, pendingBytes - maxPendingBytes)
    return queued + heldByBatches > maxUnreadReplyBytes ? errors.replyDropped(maxUnreadReplyBytes) : outcome
  }

  /** Answers a request that was admitted. A reply that does not fit in a message is replaced by a defect. */
  reply(request: PendingRequest, outcome: Outcome): void {
    const { id, method, batch } = request
    this.measure(request, outcome)
    if (typeof outcome !== "string" && outcome.issues) reportInvalidParams(this.connection, method.name, outcome.issues)
    if (id === undefined) return
    const text = replyText(id, outcome)
    const { maxMessageBytes } = this.connection.route.limits
    const room = batch === undefined ? maxMessageBytes : maxMessageBytes - batch.replyBytes - 1
    const isExempt =
      typeof outcome === "string"
        ? method.allowsLargeResult && batch === undefined
        : outcome.json.length <= SHORT_ERROR_LENGTH
    if (isExempt || fits(text, room)) return this.send(text, batch)
    const detail = `A reply of ${Buffer.byteLength(text)} bytes takes its message past maxMessageBytes, which is ${maxMessageBytes}.`
    this.send(replyText(id, this.reportDefect(request, Cause.die(new RangeError(detail)))), batch)
  }

  /** Answers a request that was not admitted. A notification, which has no id, is only counted. */
  refuse(id: RequestId | undefined, error: ErrorReply, batch?: Batch): void {
    this.connection.route.meter?.refused(error.code)
    if (id !== undefined) this.send(replyText(id, error), batch)
  }

  /** Sends a reply, or adds it to its batch. */
  send(text: string, batch?: Batch): void {
    if (batch !== undefined) {
      const bytes = Buffer.byteLength(text) + 1
      batch.replies.push(text)
      batch.replyBytes += bytes
      batch.heldBytes += bytes
      this.batchBytes += bytes
    } else if (this.connection.phase !== "stopped") {
      this.unreadLength += text.length
      this.connection.sink.write(text)
    }
  }

  /** Starts to collect the replies to a batch whose message has this size. */
  openBatch(bytes: number): Batch {
    this.batchBytes += bytes
    return { replies: [], ids: [], unanswered: 1, replyBytes: 1, heldBytes: bytes }
  }

  /** Sends the replies of a finished batch. A batch of notifications has none, and gets no message. */
  sendBatch(batch: Batch): void {
    this.batchBytes -= batch.heldBytes
    if (batch.replies.length > 0) this.send(batchText(batch.replies))
  }

  private encode(request: PendingRequest, exit: Exit.Exit<unknown, unknown>): Outcome {
    const { method } = request
    try {
      if (exit._tag === "Success") return method.encodeResult?.(exit.value) ?? (exit.value as string)
      const { cause } = exit
      if (request.interrupted && Cause.hasInterruptsOnly(cause)) return errors.cancelled
      const failure = Cause.hasDies(cause) ? undefined : cause.reasons.find(Cause.isFailReason)
      if (failure?.error instanceof ErrorReply) return failure.error
      return (failure && method.encodeError?.(failure.error)) ?? this.reportDefect(request, cause)
    } catch (error) {
      return this.reportDefect(request, Cause.die(error))
    }
  }

  /** Logs the cause, and returns an error that tells the client only where to find it in the log. */
  private reportDefect({ method }: PendingRequest, cause: Cause.Cause<unknown>): ErrorReply {
    const message = `${method.name} ended in a defect or an error that it does not declare.`
    return errors.defect(this.connection.log("Error", message, cause))
  }

  private measure({ method, admittedAt }: PendingRequest, outcome: Outcome): void {
    const { meter, clock } = this.connection.route
    if (meter === undefined || admittedAt === undefined) return
    const counts = meter.method(method.name)
    counts.took(monotonicMillis(clock) - admittedAt)
    // A call whose client has left counts as cancelled, since that is not the server's fault.
    if (this.connection.phase === "stopped") counts.failed(errors.cancelled.code)
    else if (typeof outcome !== "string") counts.failed(outcome.code)
  }
}
