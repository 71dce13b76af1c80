// The requests in flight on one socket. It numbers them, matches replies to them, and keeps them within the server's
// limits. Staying within the limits matters for order: a request that the server refuses must be sent again, and later
// requests could overtake it meanwhile.
import { type Failure, ToServer, type WireLimits } from "#rpc"
import { Timer, type TimerClock } from "#runtime"
import type { Socket } from "../../Transport.ts"
import { randomId } from "../randomId.ts"
import type { CallRequest, Connection, Request } from "./Connection.ts"

/** When `waitForCalls` is off, calls leave this share of the server's limits to other requests, and the reverse. */
const RESERVE = 1 / 8

export class RpcConnection implements Connection {
  readonly #socket: Socket
  readonly #waitForCalls: boolean
  readonly #timer: Timer
  readonly #inFlight = new Map<unknown, Request>()
  #lastId = 0
  /** The server is known to have read every request up to this id. */
  #readId = 0
  /** The value of `lastId` when the latest probe was sent. */
  #probedId = 0
  /** The size of all the requests in flight. */
  #bytes = 0
  /** The number and size of those requests in flight that are calls. */
  readonly #calls = { count: 0, bytes: 0 }
  #maxMessageBytes = Infinity
  #maxCalls = Infinity
  #maxBytes = Infinity
  // A token bucket for the server's rate limit. It gains `rate` tokens a second, and holds at most `burst`.
  #rate = Infinity
  #burst = Infinity
  #tokens = Infinity
  #refilledAt = 0

  /** `onRoom` is called when the rate limit, having held a request back, allows another. */
  constructor(socket: Socket, clock: TimerClock, waitForCalls: boolean, onRoom: () => void) {
    this.#socket = socket
    this.#waitForCalls = waitForCalls
    this.#timer = new Timer(clock, onRoom)
  }

  /** Adopts the limits that the server announced at sign-in. */
  setLimits(limits: WireLimits): void {
    // The network can delay requests and then deliver them all at once. So the client's own burst may use only half of
    // the server's, and the other half is kept for requests that are still on their way.
    this.#tokens = this.#burst = Math.max(1, Math.floor((limits.maxRequestBurst ?? Infinity) / 2))
    this.#maxCalls = limits.maxPendingCalls ?? Infinity
    this.#maxBytes = limits.maxPendingBytes ?? Infinity
    this.#maxMessageBytes = limits.maxMessageBytes ?? Infinity
    this.#rate = limits.maxRequestsPerSecond ?? Infinity
    this.#refilledAt = this.#timer.now()
  }

  /** Returns a refusal if a request is too large for the server ever to accept. Sending it might end the connection. */
  checkSize({ bytes }: ToServer.Body): Failure | undefined {
    const max = Math.min(this.#maxMessageBytes, this.#maxBytes)
    if (bytes <= max) return undefined
    const limit = max === this.#maxMessageBytes ? "maxMessageBytes" : "maxPendingBytes"
    const message = `The request takes ${bytes} bytes; the server's ${limit} is ${max}.`
    return { kind: "refused", reason: "over limit", message, limit: "maxMessageBytes" }
  }

  /** Whether a request of this size may be sent now. If not, ask again after the next reply or `onRoom`. */
  hasRoom(bytes: number, call?: CallRequest): boolean {
    if (!this.#waitForCalls && !this.#leavesReserve(bytes, call?.isCall)) return false
    if (this.#inFlight.size >= this.#maxCalls || (this.#bytes > 0 && this.#bytes + bytes > this.#maxBytes)) return false
    if (this.#rate === Infinity) return true
    if (this.#lastId - this.#readId >= this.#burst) {
      // Too many requests may still be on their way. Streams and slow calls can go long without a reply, so a probe
      // finds out whether the server has read them.
      if (this.#probedId < this.#lastId) this.probe()
      return false
    }
    const now = this.#timer.now()
    this.#tokens = Math.min(this.#burst, this.#tokens + ((now - this.#refilledAt) * this.#rate) / 1000)
    this.#refilledAt = now
    if (this.#tokens < 1) this.#timer.setIn(1 + ((1 - this.#tokens) * 1000) / this.#rate)
    return this.#tokens >= 1
  }

  /** Sends a request without checking the limits, and returns its id. */
  send(request: Request): number {
    const id = ++this.#lastId
    this.#inFlight.set(id, request)
    this.#count(request, 1)
    this.#tokens--
    this.#socket.send(ToServer.request(id, request.body))
    return id
  }

  cancel(id: number): void {
    this.#socket.send(ToServer.cancel(id))
  }

  giveUp(id: number): string {
    const ref = randomId().replace(/\W/g, "").slice(0, 12)
    this.#socket.send(ToServer.cancel(id, ref))
    return ref
  }

  credit(id: number, items: number): void {
    this.#socket.send(ToServer.credit(id, items))
  }

  /** Asks for an immediate reply, which shows that the server is alive and has read every earlier request. */
  probe(): void {
    this.#probedId = this.#lastId
    this.#socket.send(ToServer.probe)
  }

  /** Passes an item to its stream call. An unknown id is ignored. */
  onItem(id: unknown, value: unknown): void {
    this.#inFlight.get(id)?.onItem?.(value)
  }

  /** Passes a reply to its request, which is then no longer in flight. An unknown id is ignored. */
  onReply(id: unknown, result: unknown, failure: Failure | undefined): void {
    if (id === ToServer.PROBE_ID) this.#readId = Math.max(this.#readId, this.#probedId)
    const request = this.#inFlight.get(id)
    if (request === undefined) return
    this.#inFlight.delete(id)
    this.#readId = Math.max(this.#readId, id as number)
    this.#count(request, -1)
    request.onReply(result, failure)
  }

  /** Stops the timer. The socket belongs to the `Reconnector`, which closes it. */
  close(): void {
    this.#timer.clear()
  }

  #count({ body: { bytes }, isCall }: Request, sign: 1 | -1): void {
    this.#bytes += sign * bytes
    if (!isCall) return
    this.#calls.count += sign
    this.#calls.bytes += sign * bytes
  }

  /** Whether this request's group (calls, or the rest) would still leave `RESERVE`. Its first request always may go. */
  #leavesReserve(bytes: number, isCall: boolean | undefined): boolean {
    const count = isCall ? this.#calls.count : this.#inFlight.size - this.#calls.count
    const held = isCall ? this.#calls.bytes : this.#bytes - this.#calls.bytes
    return (
      count === 0 || (count + 1 <= this.#maxCalls * (1 - RESERVE) && held + bytes <= this.#maxBytes * (1 - RESERVE))
    )
  }
}
