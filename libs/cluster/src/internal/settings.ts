import { checkMillis } from "#runtime"
import type { Options } from "../ActorCluster.ts"

/** How often a node renews its lease within the lease's length. */
export const RENEWALS_PER_LEASE = 5

/** A node's options, checked and with their defaults. */
export interface Settings {
  readonly host: string
  readonly port: number
  readonly listenHost: string
  /** What the names of the cluster's tables begin with. */
  readonly prefix: string
  readonly leaseMillis: number
  /** How long the database may take to answer. */
  readonly timeoutMillis: number
}

export const settingsOf = (options: Options): Settings => {
  const { port, host = "127.0.0.1", listenHost = host, prefix = "weft_" } = options
  if (!Number.isInteger(port) || port < 1 || port > 65_535)
    throw new RangeError(`port is ${port}. Use a whole number from 1 to 65535.`)
  // Node would take an empty one to mean every interface.
  if (host === "" || listenHost === "")
    throw new RangeError("host or listenHost is empty. Name an address, or leave it out.")
  if (host === "0.0.0.0" || host === "::")
    throw new RangeError(
      `host is ${host}, which other nodes cannot dial. Give this node's own address, and set listenHost.`
    )
  const lease = checkMillis("lease", options.lease ?? "10 seconds")
  if (lease < 1000 || lease === Infinity)
    throw new RangeError(`lease is ${lease} ms. Use a finite time of a second or more.`)
  const timeoutMillis = checkMillis("timeout", options.timeout ?? "10 seconds")
  return { host, port, listenHost, prefix: `${prefix}cluster`, leaseMillis: lease, timeoutMillis }
}
