// Buffers the items of one stream call, with flow control. The server may send only as many items as it has credit
// for, and it gets one credit back for each item that the reader takes.
import * as Result from "effect/Result"
import type { Codec } from "#contract"
import { decodeWith, invalidReply } from "../decode.ts"
import { ItemBuffer } from "../ItemBuffer.ts"
import type { Calls } from "./Calls.ts"
import type { PendingCall } from "./PendingCall.ts"

export class StreamBuffer<A = unknown> extends ItemBuffer<A> {
  /** The stream call. Undefined if it failed before it could be queued. */
  pending: PendingCall | undefined = undefined
  readonly #calls: Pick<Calls, "credit" | "cancel">
  readonly #codec: Pick<Codec<A>, "decode">
  readonly #credit: number

  constructor(calls: Pick<Calls, "credit" | "cancel">, codec: Pick<Codec<A>, "decode">, credit: number) {
    super()
    this.#calls = calls
    this.#codec = codec
    this.#credit = credit
  }

  /** Decodes and buffers an item. One that is invalid, or beyond the server's credit, fails the stream. */
  add(json: unknown): void {
    const decoded =
      this.items.length < this.#credit
        ? decodeWith(this.#codec, json)
        : Result.fail(invalidReply("The stream sent more items than it had credit for."))
    if (decoded._tag === "Success") {
      this.items.push(decoded.success)
      return this.wake()
    }
    this.cancel()
    this.end(decoded)
  }

  override take(): Array<A> {
    const items = super.take()
    if (items.length > 0 && this.pending !== undefined) this.#calls.credit(this.pending, items.length)
    return items
  }

  cancel(): void {
    if (this.pending !== undefined) this.#calls.cancel(this.pending)
  }
}
