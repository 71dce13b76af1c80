// The requests of one connection: ids, answers, and a pace that stays inside the server's limits. A request that is
// refused and sent again could be overtaken, so keeping order means not being refused.
import type * as Clock from "effect/Clock"
import { ErrorCode, type WireLimits } from "#rpc"
import { Timer } from "#runtime"
import type { Socket } from "../Transport.ts"
import type { Failure } from "./replies.ts"

export interface Request {
  /** Its members after `jsonrpc` and `id`, as JSON text. */
  readonly body: string
  readonly bytes: number
  /** True for a call or a stream call, and not for a topic request or an actor message. */
  readonly isCall?: boolean | undefined
  answer(result: unknown, failure: Failure | undefined): void
  item?(value: unknown): void
}

// `{"jsonrpc":"2.0","id":…,}` with the longest id.
const ENVELOPE_BYTES = 40

/** `meta` is JSON text. */
export const bodyOf = (method: string, params: unknown, meta?: string): Pick<Request, "body" | "bytes"> => {
  const body = `"method":${JSON.stringify(method)},"params":${JSON.stringify(params)}${meta ? `,"meta":${meta}` : ""}`
  return { body, bytes: ENVELOPE_BYTES + (/[^ -~]/.test(body) ? new TextEncoder().encode(body).length : body.length) }
}

/** Without `waitForCalls`, the part of the server's room that calls leave for other requests, and those for calls. */
const RESERVE = 1 / 8

export class Channel {
  private readonly waitForCalls: boolean
  private readonly socket: Socket
  private readonly timer: Timer
  private readonly inFlight = new Map<number, Request>()
  private lastId = 0
  /** The server has read every request up to this one. */
  private readId = 0
  private probedId = 0
  private bytes = 0
  /** How much of what is in flight belongs to calls. */
  private readonly calls = { count: 0, bytes: 0 }
  private maxMessageBytes = Infinity
  private maxCalls = Infinity
  private maxBytes = Infinity
  private rate = Infinity
  private burst = Infinity
  private tokens = Infinity
  private refilledAt = 0

  /** `onRoom` is called when the rate allows more. */
  constructor(socket: Socket, clock: Clock.Clock, waitForCalls: boolean, onRoom: () => void) {
    this.waitForCalls = waitForCalls
    this.socket = socket
    this.timer = new Timer(clock, onRoom)
  }

  setLimits(limits: WireLimits): void {
    // The network can bunch requests up, so what it holds and our own burst get half of the server's each.
    this.tokens = this.burst = Math.max(1, Math.floor((limits.maxRequestBurst ?? Infinity) / 2))
    this.maxCalls = limits.maxPendingCalls ?? Infinity
    this.maxBytes = limits.maxPendingBytes ?? Infinity
    this.maxMessageBytes = limits.maxMessageBytes ?? Infinity
    this.rate = limits.maxRequestsPerSecond ?? Infinity
    this.refilledAt = this.timer.now()
  }

  /** Refuses on the server's behalf what it would never take, and might close the connection for. */
  refusal({ bytes }: Pick<Request, "bytes">): Failure | undefined {
    const max = Math.min(this.maxMessageBytes, this.maxBytes)
    if (bytes <= max) return undefined
    const limit = max === this.maxMessageBytes ? "maxMessageBytes" : "maxPendingBytes"
    const message = `The request takes ${bytes} bytes; the server's ${limit} is ${max}.`
    return { code: ErrorCode.OverLimit, message, data: { limit: "maxMessageBytes" } }
  }

  hasRoom(request: Request): boolean {
    const { bytes } = request
    if (!this.waitForCalls && !this.leavesReserve(request)) return false
    if (this.inFlight.size >= this.maxCalls || (this.bytes > 0 && this.bytes + bytes > this.maxBytes)) return false
    if (this.rate === Infinity) return true
    if (this.lastId - this.readId >= this.burst) {
      // Streams and slow calls may stay unanswered, so ask whether they have arrived.
      if (this.probedId < this.lastId) this.probe()
      return false
    }
    const now = this.timer.now()
    this.tokens = Math.min(this.burst, this.tokens + ((now - this.refilledAt) * this.rate) / 1000)
    this.refilledAt = now
    if (this.tokens < 1) this.timer.setIn(1 + ((1 - this.tokens) * 1000) / this.rate)
    return this.tokens >= 1
  }

  send(request: Request): number {
    const id = ++this.lastId
    this.inFlight.set(id, request)
    this.count(request, 1)
    this.tokens--
    this.socket.send(`{"jsonrpc":"2.0","id":${id},${request.body}}`)
    return id
  }

  notify(method: string, params: object): void {
    this.socket.send(JSON.stringify({ jsonrpc: "2.0", method, params }))
  }

  /** Asks for any answer at all. A cancel is answered on arrival, and nothing has the id 0. */
  probe(): void {
    this.probedId = this.lastId
    this.socket.send(`{"jsonrpc":"2.0","id":"probe","method":"rpc.cancel","params":{"id":0}}`)
  }

  find(id: unknown): Request | undefined {
    return this.inFlight.get(id as number)
  }

  take(id: unknown): Request | undefined {
    if (id === "probe") this.readId = Math.max(this.readId, this.probedId)
    const request = this.find(id)
    if (request === undefined) return undefined
    this.inFlight.delete(id as number)
    this.readId = Math.max(this.readId, id as number)
    this.count(request, -1)
    return request
  }

  close(): void {
    this.timer.clear()
  }

  private count({ bytes, isCall }: Request, sign: 1 | -1): void {
    this.bytes += sign * bytes
    if (!isCall) return
    this.calls.count += sign
    this.calls.bytes += sign * bytes
  }

  private leavesReserve({ bytes, isCall }: Request): boolean {
    const count = isCall ? this.calls.count : this.inFlight.size - this.calls.count
    const held = isCall ? this.calls.bytes : this.bytes - this.calls.bytes
    return count === 0 || (count + 1 <= this.maxCalls * (1 - RESERVE) && held + bytes <= this.maxBytes * (1 - RESERVE))
  }
}
