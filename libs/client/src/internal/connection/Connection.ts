// What carries a typed client's requests while it is connected. `RpcConnection` does that on a socket, and
// `HttpConnection` with HTTP requests.
import type { Failure, ToServer, WireLimits } from "#rpc"

/** A request, with the callbacks that receive what the server sends for it. */
export interface Request {
  readonly body: ToServer.Body
  /** True for a call or a stream call. Topic requests and actor messages are not calls. */
  readonly isCall?: boolean | undefined
  onReply(result: unknown, failure: Failure | undefined): void
  onItem?(value: unknown): void
}

/** What a connection may know of a request that comes from `Calls`, as opposed to a subscription or a watch. */
export interface CallRequest extends Request {
  /** Whether later requests may start while it runs. */
  readonly isConcurrent: boolean
  readonly isStream: boolean
  /** Whether it does no harm if it runs twice. */
  readonly isIdempotent: boolean
  /** The `actorId` of the actor, if it is a message to one. */
  readonly actor: string | undefined
  /** When it times out. It may be Infinity. */
  readonly deadline: number
}

export interface Connection {
  /** The actors that cannot be sent another message yet. Messages to other actors may overtake theirs. */
  readonly busyActors?: ReadonlySet<string>
  /** Adopts the limits that the server announced at sign-in. */
  setLimits?(limits: WireLimits): void
  /** Returns a refusal if a request is too large for the server ever to accept. */
  checkSize?(body: ToServer.Body): Failure | undefined
  /** Whether a request of this size may be sent now. If not, the connection has the session flush when it may. */
  hasRoom(bytes: number, call?: CallRequest): boolean
  /** Sends a request without checking for room, and returns its id. Ids rise. */
  send(request: Request | CallRequest): number
  /** Asks the server to end a request. A reply may still come. */
  cancel(id: number): void
  /** Like `cancel`, for a request that has timed out. Returns the ref under which the server logs that, if it can. */
  giveUp(id: number): string | undefined
  /** Lets a stream call send this many more items. */
  credit(id: number, items: number): void
  /** Asks for a sign of life. */
  probe(): void
  /** Passes a reply that has arrived on the socket to its request. */
  onReply?(id: unknown, result: unknown, failure: Failure | undefined): void
  /** Passes an item that has arrived on the socket to its stream call. */
  onItem?(id: unknown, value: unknown): void
  /** Releases what it holds. No request hears from it afterwards. */
  close(): void
}
