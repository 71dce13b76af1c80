// Works out who a client is: its IP address, also behind proxies, and its TLS certificate.
import type { X509Certificate } from "node:crypto"
import { BlockList, isIP, type Socket, SocketAddress } from "node:net"
import type { Duplex } from "node:stream"
import type { TLSSocket } from "node:tls"
import { listOf } from "#protocol"

/**
 * Whether to trust what a proxy says about the address before it. Hop 0 is the socket's own peer, which may have no
 * address.
 */
export type Trust = (address: string | undefined, hop: number) => boolean

/** Checks the `trustProxy` option, and turns it into a function. */
export const makeTrust = (proxies: number | ReadonlyArray<string>): Trust => {
  if (typeof proxies === "number" && Number.isInteger(proxies) && proxies >= 0) return (_, hop) => hop < proxies
  if (!Array.isArray(proxies)) throw badProxy(proxies)
  const list = new BlockList()
  for (const entry of proxies as ReadonlyArray<string>) {
    if (entry === "unix") continue
    const [, address = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(entry) ?? []
    const maxBits = isIP(address) === 4 ? 32 : 128
    if (isIP(address) === 0 || Number(bits) > maxBits) throw badProxy(entry)
    list.addSubnet(address, Number(bits ?? maxBits), family(address))
  }
  const unix = proxies.includes("unix")
  return (address) => (address === undefined ? unix : list.check(address, family(address)))
}

const badProxy = (given: unknown): RangeError =>
  new RangeError(
    `trustProxy cannot take ${JSON.stringify(given)}. List your proxies, as in ["127.0.0.1", "10.0.0.0/8", "unix"], ` +
      "or say how many stand in front of the server."
  )

const family = (address: string): "ipv4" | "ipv6" => (address.includes(":") ? "ipv6" : "ipv4")

/** Returns an IPv4 address in its usual form. A listener on `::` sees IPv4 clients as `::ffff:a.b.c.d`. */
const unmapped = (address: string | undefined): string | undefined => address?.replace(/^::ffff:(?=\d+\.)/, "")

/** The address of the socket's own peer. A Unix socket has none. */
export const socketAddress = (socket: object): string | undefined => unmapped((socket as Socket).remoteAddress)

/**
 * Returns the client's address. Each proxy appends its own peer to X-Forwarded-For, so this reads the header from the
 * right and stops at the first address that is not a trusted proxy. That peer could have forged everything further
 * left.
 */
export const clientAddress = (socket: Duplex, forwardedFor = "", trust: Trust | undefined): string | undefined => {
  let address = socketAddress(socket)
  // A TCP socket that was reset has no remote address either, and must not be mistaken for a Unix socket.
  if (trust === undefined || (address === undefined && (socket as Socket).localPort !== undefined)) return address
  const entries = listOf(forwardedFor)
  for (let hop = 0; entries.length > 0 && trust(address, hop); hop++) {
    const earlier = parseEntry(entries.pop()!)
    if (earlier === undefined) break
    address = earlier
  }
  return address
}

// Returns the address in one entry of X-Forwarded-For, or undefined if there is none. Some proxies add a port.
const parseEntry = (entry: string): string | undefined => {
  const address = /^\[(.*)\](?::\d+)?$/.exec(entry)?.[1] ?? /^([\d.]+):\d+$/.exec(entry)?.[1] ?? entry
  if (isIP(address) === 0) return undefined
  return unmapped(new SocketAddress({ address: address.split("%")[0], family: family(address) }).address)
}

/** The peer's certificate, if TLS asked for one and verified it. */
export const certificateOf = (socket: Duplex): X509Certificate | undefined =>
  (socket as TLSSocket).authorized ? (socket as TLSSocket).getPeerX509Certificate() : undefined
