// The options that say how a client reaches a server.
import type * as Net from "node:net"
import type * as Tls from "node:tls"

/** The steps of an attempt, in order. `tunnelled` comes only with a proxy, and `secured` only with `wss:`. */
export type Stage = "connected" | "tunnelled" | "secured" | "sent" | "answered" | "open"

/**
 * Node's settings for a TLS client. The peer is verified unless `rejectUnauthorized` is false, against `ca` if given.
 * A `cert` needs its `key`. Many connections can share one object, or one `secureContext`, which is parsed only once.
 */
export interface TlsOptions
  extends
    Tls.SecureContextOptions,
    Pick<Tls.ConnectionOptions, "rejectUnauthorized" | "servername" | "checkServerIdentity" | "secureContext"> {}

/** How to open the socket that the handshake runs over. */
export interface TransportOptions {
  /** TLS settings for a `wss:` URL. */
  readonly tls?: TlsOptions | undefined
  /**
   * An HTTP proxy, such as `"http://user:password@proxy:3128"`, or false for none. The port defaults to 1080, or 443
   * for `https:`. By default `https_proxy` serves `wss:`, `http_proxy` serves `ws:` and `all_proxy` both, except for
   * loopback and the hosts in `no_proxy`.
   */
  readonly proxy?: string | URL | false | undefined
  /** TLS settings for an `https:` proxy. `tls` applies only to the server. */
  readonly proxyTls?: TlsOptions | undefined
  /** A Unix socket to connect to. The URL still gives the path and the `Host` header. */
  readonly socketPath?: string | undefined
  /** Resolves host names instead of `dns.lookup`. */
  readonly lookup?: Net.LookupFunction | undefined
  /** Called after each step of the attempt. An exception that it throws is a defect. */
  readonly onStage?: ((stage: Stage) => void) | undefined
}
