// The options that say which clients a server accepts and how long things may take, and their checked form.
import type * as Duration from "effect/Duration"
import type { Legacy } from "weft/protocol"
import { checkLimit, checkMillis } from "#runtime"
import { checkDrafts } from "#protocol"
import { makeTrust } from "./address.ts"
import { originRules, type Origins } from "./origin.ts"

/** Which clients are accepted and how long things may take, wherever the sockets come from. */
export interface PolicyOptions<R = never> {
  /**
   * Which web pages may connect. Pages of the server's own host always may, unless a function decides. A request
   * without an `Origin` header does not come from a page, and is accepted.
   */
  readonly origins?: Origins<R> | undefined
  /** How long an `origins` function may take. Default 2 seconds. */
  readonly originTimeout?: Duration.Input | undefined
  /** The time limit from accepting a socket to answering its request, hooks included. Default 10 seconds. */
  readonly handshakeTimeout?: Duration.Input | undefined
  /** The size limit for the request line and the headers together. Default 16 KiB. */
  readonly maxHeaderBytes?: number | undefined
  /** Clients beyond this get 503. One counts from its upgrade request until its handler has ended. Default 100,000. */
  readonly maxConnections?: number | undefined
  /** Like `maxConnections`, for one IPv4 address or IPv6 /64. Default no limit, since a whole office may share one. */
  readonly maxConnectionsPerAddress?: number | undefined
  /**
   * The budget for all the memory that clients and stored work can grow. Near it, the heaviest clients are paused or
   * refused. All the servers and actors of a process share one budget, and the smallest that a running server has set
   * applies. Default half of the heap's limit.
   */
  readonly maxMemoryBytes?: number | undefined
  /**
   * The proxies whose `X-Forwarded-For` is trusted: addresses, ranges such as `"10.0.0.0/8"`, and `"unix"` for the
   * peers of a Unix socket. Or the number of proxies in front of the server, if no client can bypass them. Default
   * none.
   */
  readonly trustProxy?: ReadonlyArray<string> | number | undefined
  /** Whether the server is ready only while the store of its actors and jobs answers. Default false. */
  readonly readyNeedsStore?: boolean | undefined
  /** The drafts before RFC 6455 to accept as well. Default none. */
  readonly drafts?: ReadonlyArray<Legacy.Draft> | undefined
  /** How long shutdown may take in all. Default 10 seconds. */
  readonly shutdownTimeout?: Duration.Input | undefined
}

/** `PolicyOptions`, checked and with defaults. */
export type Policy = Readonly<ReturnType<typeof resolvePolicy>>

/** Fills in the defaults. Throws on an invalid option. */
export const resolvePolicy = (options: PolicyOptions) => ({
  ...originRules(options.origins),
  originMillis: checkMillis("originTimeout", options.originTimeout ?? "2 seconds"),
  handshakeMillis: checkMillis("handshakeTimeout", options.handshakeTimeout ?? "10 seconds"),
  maxHeaderBytes: checkLimit("maxHeaderBytes", options.maxHeaderBytes ?? 16 * 1024),
  maxConnections: checkLimit("maxConnections", options.maxConnections ?? 100_000),
  /**
   * `maxConnections`, if the user set it. Only then is a warning due when the system allows fewer, because the default
   * is higher than many systems allow.
   */
  explicitMaxConnections: options.maxConnections,
  maxConnectionsPerAddress: checkLimit("maxConnectionsPerAddress", options.maxConnectionsPerAddress ?? Infinity),
  maxMemoryBytes:
    options.maxMemoryBytes === undefined ? undefined : checkLimit("maxMemoryBytes", options.maxMemoryBytes),
  trust: options.trustProxy === undefined ? undefined : makeTrust(options.trustProxy),
  readyNeedsStore: options.readyNeedsStore === true,
  drafts: checkDrafts(options.drafts ?? []),
  shutdownMillis: checkMillis("shutdownTimeout", options.shutdownTimeout ?? "10 seconds")
})
