// What a server needs from a route, whether it is a raw route or a contract.
import type { X509Certificate } from "node:crypto"
import type { RequestListener } from "node:http"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Handshake } from "weft/protocol"
import type { Channel } from "#rpc"
import type { Meter } from "#runtime"
import type { LiveConnection, Settings } from "#socket"
import type { UpgradeRefused } from "../../errors.ts"
import type { SignIn } from "../accept/signIn.ts"

/** The hidden member of a route that holds the Effect that starts it. */
export const EndpointKey: unique symbol = Symbol.for("weft/Endpoint")

/** The hidden member of a contract's route that holds the contract. */
export const ContractKey: unique symbol = Symbol.for("weft/Route/Contract")

export type Params = Readonly<Record<string, string>>

/** The 101 response that a client is about to get. Changing it after it has been sent throws. */
export interface Draft {
  /** One of `request.protocols`, or none. */
  protocol: string | undefined
  /** The reason phrase, in place of the usual one. */
  statusText: string | undefined
  /** Headers in addition to those of the handshake itself. They start as the route's `headers`. */
  headers: Record<string, string | ReadonlyArray<string>>
}

/**
 * What a `handshake` hook knows beside the request, and the answer that it may edit. Some members are looked up on
 * demand, so a spread does not copy them.
 */
export interface Pending<P = Params> {
  /** The parameters of the route's path. */
  readonly params: P
  /** The client's IP address. `trustProxy` says how it is found behind proxies. A Unix socket has none. */
  readonly remoteAddress: string | undefined
  /** The client's certificate, if TLS asked for one and verified it. */
  readonly certificate: X509Certificate | undefined
  /** The 101 that the client gets if the hook succeeds. */
  readonly response: Draft
}

/** The work that a route does for one connection. */
export interface Session<R> {
  readonly run: Effect.Effect<unknown, unknown, R | Scope.Scope>
  /** Stops taking new work, and waits for what is running. Without it, shutdown closes the connection at once. */
  readonly drain?: Effect.Effect<void> | undefined
  /** Gives up on what is running, and tells the client so. */
  readonly abort?: Effect.Effect<void> | undefined
  /** Who is connected. Only a contract's session knows. */
  readonly client?: { readonly userId?: string; readonly remoteAddress?: string | undefined } | undefined
}

/**
 * Runs a route's hooks for one client. If they accept it, returns the function that opens its session once it is
 * connected. `signIn` replaces the way that an upgrade is signed in.
 */
export type Admit<Connected, R> = <E = never>(
  request: Handshake.Request,
  pending: Pending,
  signIn?: SignIn<E>
) => Effect.Effect<(connection: Connected, id: string) => Session<R>, UpgradeRefused | E, R | Scope.Scope>

/** A route that has been started for one server, with its options checked. */
export interface Endpoint<out R = never> extends Omit<Handshake.AcceptOptions, "protocols"> {
  readonly path: string
  readonly protocols: ReadonlyArray<string>
  readonly settings: Settings
  /** How long `run` may go on reading after its socket is gone. */
  readonly finishMillis: number
  readonly admit: Admit<LiveConnection, R>
  /** Like `admit`, for any channel of messages. A raw route has none, because its handler needs a WebSocket. */
  readonly admitChannel?: Admit<Channel<unknown>, R> | undefined
  /** Whether the route also answers POST. It then has `admitChannel`. */
  readonly http?: boolean | undefined
  /** Answers GET and HEAD on the route's path. Only the inspector has a page, and its traffic is never counted. */
  readonly page?: RequestListener | undefined
  /** Changes the meter that counts the route's requests. A raw route has no requests. */
  readonly setMeter?: ((meter: Meter | undefined) => void) | undefined
}

/** A route as the server sees it: the way to start it. The public `Route` type has this shape. */
export interface Servable<out R = never> {
  readonly [EndpointKey]: Effect.Effect<Endpoint<R>, never, R | Scope.Scope>
}
