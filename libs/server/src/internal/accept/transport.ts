// What a transport, such as WebSocket, HTTP or framed TCP, implements in order to plug into the acceptor.
//
// For each new client, a transport creates a `PendingClient` and passes it to `Acceptor.admit` with a `ClientHandshake`.
// The acceptor checks the limits and runs the handshake. If that succeeds, it supervises a `ServedConnection`.
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Endpoint, Session } from "../route/Endpoint.ts"
import type { Refusal } from "./Refusal.ts"

/** The transport's steps from a client's request to its connection. */
export interface ClientHandshake {
  /** Looks up the client's IP address. It is only called if there is a limit for each address. */
  address(): string | undefined
  /** Finds the route and runs its hooks, in the client's own fiber and scope. */
  decide(owner: ConnectionOwner): Effect.Effect<Acceptance, Refusal, Scope.Scope>
}

/** The result of a handshake that has let the client in. */
export interface Acceptance {
  readonly endpoint: Endpoint
  /** Tells the client that it is accepted, and opens its session. It is not called if the client has left meanwhile. */
  connect(): Session<never>
}

/** Where a transport reports the life of one connection. */
export interface ConnectionOwner {
  /** Hands the connection over, at the latest during `connect`. The client then counts until `disconnected`. */
  attach(connection: ServedConnection): void
  /** Reports that the attached connection has closed. */
  disconnected(): void
}

/** The part of a connection that supervision and shutdown use. Close codes are those of WebSocket on every transport. */
export interface ServedConnection {
  readonly id: string
  readonly state: "open" | "closing" | "closed"
  /** The code that the connection closed with. It is read only once it has, and is 1006 if the connection was lost. */
  readonly closeCode: number
  /** How the input ended. If it is an error, the handler's reads fail with it. */
  readonly outcome?: unknown
  /** Whether the handler has begun to read messages, and has not reached their end. */
  readonly isMidRead?: boolean
  /** The memory that only the peer can free: its unread output, and the message that it has sent part of. */
  readonly stuckBytes?: number
  /** Closes, and frees `stuckBytes` at once. The peer is told why only if it has read all of its output. */
  shed?(code: number, reason: string): void
  /** Starts to close, after the messages that are queued. */
  end(code: number, reason: string): void
  /** Like `end`, for when the handler has finished and nothing more will be read. Without it, `end` is used. */
  release?(code: number, reason: string): void
  /** Closes at once, without telling the client. */
  destroy(): void
}
