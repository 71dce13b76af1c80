// A keyed set of things that the server holds for this client while it is connected, such as subscriptions. The set
// sends each entry's requests one at a time, asks every entry again after a reconnect, and releases an entry on the
// server once it is deleted. What the requests say is up to the entries.
import type { Failure, ToServer } from "#rpc"
import { Timer, type TimerClock } from "#runtime"
import type { Connection, Request } from "../connection/Connection.ts"

export interface SyncedEntry {
  /** Its key in the set. */
  readonly id: string
  /** Whether the server may hold it for the current connection. If so, it must be released when it is deleted. */
  readonly mayBeOnServer: boolean
  /** Returns the next request that it needs, if any. The set sends it, and asks again only after the reply. */
  nextRequest(): Request | undefined
  /** Returns the request that makes the server let go of it. */
  releaseRequest(): ToServer.Body
  /** The server failed to release a deleted entry with the same id, so this one inherits whatever that left there. */
  inherit(deleted: this): void
  /** The connection has ended, so the server holds nothing any more. */
  disconnect(): void
  /** Ends it with an error. It must delete itself from the set. */
  fail(error: unknown): void
}

/**
 * The room that must be free before an entry is asked for a request, whose size is not yet known. Requests are short,
 * apart from a presence value, which is at most 1 KiB by default.
 */
const TYPICAL_BYTES = 2048
/** The shortest deadline. A short `callTimeout` is meant for calls, and must not make a slow request fail for ever. */
const MIN_REPLY_MILLIS = 30_000
/** The pause after a release fails, unless the server names one. */
const PAUSE_MILLIS = 250

export class SyncedSet<Entry extends SyncedEntry> {
  readonly #entries = new Map<string, Entry>()
  /** The entries that may have a request to send. */
  readonly #dirty = new Set<Entry>()
  /** The entries that have a request in flight, each with that request's deadline. */
  readonly #inFlight = new Map<Entry, Timer>()
  /** Deleted entries that the server may still hold. They go first, so a new entry with the same id starts afresh. */
  readonly #toRelease = new Map<string, Entry>()
  /** Set after a release has failed. Nothing is sent until it fires. */
  readonly #pause: Timer
  readonly #clock: TimerClock
  readonly #replyMillis: number
  readonly #requestFlush: () => void

  /** `requestFlush` asks for `flush` to be called if there is a connection. */
  constructor(clock: TimerClock, callMillis: number, requestFlush: () => void) {
    this.#clock = clock
    this.#replyMillis = Math.max(callMillis, MIN_REPLY_MILLIS)
    this.#requestFlush = requestFlush
    this.#pause = new Timer(clock, requestFlush)
  }

  get size(): number {
    return this.#entries.size
  }

  get(id: string): Entry | undefined {
    return this.#entries.get(id)
  }

  /** Adds an entry and returns it. Nothing is sent until `sync` is called for it. */
  add(entry: Entry): Entry {
    this.#entries.set(entry.id, entry)
    return entry
  }

  /** Asks an entry for its next request, as soon as there is room to send one. */
  sync(entry: Entry): void {
    if (this.get(entry.id) === entry) this.#dirty.add(entry)
    this.#requestFlush()
  }

  /** Removes an entry, and releases it on the server. */
  delete(entry: Entry): void {
    this.#entries.delete(entry.id)
    this.#dirty.delete(entry)
    if (entry.mayBeOnServer) this.#toRelease.set(entry.id, entry)
    this.#requestFlush()
  }

  /** Sends as many requests as the connection has room for. */
  flush(connection: Connection): void {
    if (this.#pause.at !== Infinity) return
    for (const entry of this.#toRelease.values()) {
      if (!connection.hasRoom(TYPICAL_BYTES)) return
      this.#toRelease.delete(entry.id)
      const body = entry.releaseRequest()
      if (connection.checkSize?.(body) !== undefined) continue
      connection.send({ body, onReply: (_, failure) => this.#onReleased(entry, failure) })
    }
    for (const entry of this.#dirty) {
      if (!connection.hasRoom(TYPICAL_BYTES)) return
      this.#dirty.delete(entry)
      const request = this.#inFlight.has(entry) ? undefined : entry.nextRequest()
      if (request !== undefined) this.#send(connection, entry, request)
    }
  }

  /** Handles the loss of the connection. Every entry is asked for its requests again on the next one. */
  disconnect(): void {
    this.#pause.clear()
    this.#toRelease.clear()
    for (const deadline of this.#inFlight.values()) deadline.clear()
    this.#inFlight.clear()
    for (const entry of this.#entries.values()) {
      entry.disconnect()
      this.#dirty.add(entry)
    }
  }

  /** Fails every entry, because the client has stopped connecting. */
  stop(error: unknown): void {
    this.disconnect()
    for (const entry of Array.from(this.#entries.values())) entry.fail(error)
  }

  #send(connection: Connection, entry: Entry, request: Request): void {
    const onReply: Request["onReply"] = (result, failure) => {
      this.#inFlight.get(entry)?.clear()
      this.#inFlight.delete(entry)
      if (this.get(entry.id) !== entry) return
      request.onReply(result, failure)
      this.sync(entry)
    }
    const tooLarge = connection.checkSize?.(request.body)
    if (tooLarge !== undefined) return onReply(undefined, tooLarge)
    // A request that misses its deadline is cancelled. That frees the connection, and the entry retries the failure.
    const deadline = new Timer(this.#clock, () => connection.cancel(id))
    deadline.setIn(this.#replyMillis)
    this.#inFlight.set(entry, deadline)
    const id = connection.send({ body: request.body, onReply })
  }

  #onReleased(entry: Entry, failure: Failure | undefined): void {
    if (failure === undefined || failure.kind === "refused") return
    // If a new entry with this id has reached the server, releasing again would end that one instead.
    const successor = this.get(entry.id)
    if (successor?.mayBeOnServer) {
      successor.inherit(entry)
      return this.sync(successor)
    }
    this.#toRelease.set(entry.id, entry)
    this.#pause.setIn(failure.retryAfterMillis ?? PAUSE_MILLIS)
  }
}
