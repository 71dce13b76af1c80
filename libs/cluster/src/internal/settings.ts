// The options of a node, and the checks and defaults that turn them into settings.
import type * as Duration from "effect/Duration"
import type { ActorStore } from "weft/actors"
import { checkMillis } from "#runtime"
import type { SecurityOptions } from "./security/options.ts"

/** Settings of one node. Nodes with the same database and prefix are one cluster, and all run every type of actor. */
export interface Options extends ActorStore.PostgresOptions, SecurityOptions {
  /** Where this node listens for the others. Without `secret` or `tls`, whoever reaches it can send any message. */
  readonly port: number
  /** The address at which the others reach this node. Default 127.0.0.1, which works only within one machine. */
  readonly host?: string | undefined
  /** The address to listen on, if that is not `host`, as in a container. */
  readonly listenHost?: string | undefined
  /** How long a node may be silent before its actors move. Default 10 seconds. */
  readonly lease?: Duration.Input | undefined
  /** How long a message is retried while its actor's node or the database is unreachable. Default 25 seconds. */
  readonly routeTimeout?: Duration.Input | undefined
}

/** A lease is a node's claim to be alive and to own its actors. It is renewed this many times within its length. */
export const RENEWALS_PER_LEASE = 5

/** A node's options, checked and with their defaults. `prefix` is that of the cluster's tables. */
export type Settings = Readonly<ReturnType<typeof settingsOf>>

export const isLoopback = (host: string): boolean => /^(127\.[\d.]+|::1|localhost)$/i.test(host)

export const settingsOf = (options: Options) => {
  const { port, host = "127.0.0.1", listenHost = host, prefix = "weft_" } = options
  if (!Number.isInteger(port) || port < 1 || port > 65_535)
    throw new RangeError(`port is ${port}. Use a whole number from 1 to 65535.`)
  // Node would take an empty address to mean every interface.
  if (host === "" || listenHost === "")
    throw new RangeError("host or listenHost is empty. Name an address, or leave it out.")
  if (host === "0.0.0.0" || host === "::")
    throw new RangeError(
      `host is ${host}, which other nodes cannot dial. Give this node's own address, and set listenHost.`
    )
  const lease = checkMillis("lease", options.lease ?? "10 seconds")
  if (lease < 1000 || lease === Infinity)
    throw new RangeError(`lease is ${lease} ms. Use a finite time of a second or more.`)
  // How long the database may take to answer.
  const timeoutMillis = checkMillis("timeout", options.timeout ?? "10 seconds")
  return { host, port, listenHost, prefix: `${prefix}cluster`, leaseMillis: lease, timeoutMillis }
}
