// The options by which nodes prove themselves to each other. `ActorCluster.ts` exports them.
import type * as Redacted from "effect/Redacted"

/** The certificate of one node, for mutual TLS. Each part is PEM text. */
export interface TlsOptions {
  /** It must be valid for both a server and a client. */
  readonly cert: string | Buffer
  /** The private key of `cert`, with no passphrase. */
  readonly key: string | Buffer | Redacted.Redacted
  /** The CAs that sign the nodes' certificates. No others are trusted. */
  readonly ca: string | Buffer
  /**
   * A DNS name that every node's certificate has, and without which a certificate is refused. By default a node's
   * certificate must name its `host`, and any client certificate from `ca` is admitted.
   */
  readonly servername?: string | undefined
}

/** How the nodes of a cluster prove themselves to each other. */
export interface SecurityOptions {
  /**
   * What nodes prove to each other, and encrypt their traffic with. Use at least 32 random characters. To rotate it,
   * give a list: two nodes can talk if they have any one secret in common.
   */
  readonly secret?: string | Redacted.Redacted | ReadonlyArray<string | Redacted.Redacted> | undefined
  /** Makes nodes prove themselves with certificates. If there is also a `secret`, they need both. */
  readonly tls?: TlsOptions | undefined
  /**
   * For turning `secret` or `tls` on in a running cluster. With `"send"`, this node connects to others without them,
   * and admits anyone. With `"accept"`, it connects with them, and still admits anyone.
   */
  readonly plaintext?: "send" | "accept" | undefined
}
