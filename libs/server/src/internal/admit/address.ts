// Whose socket this is: behind proxies, and however the address is spelt.
import type { X509Certificate } from "node:crypto"
import { BlockList, isIP, type Socket, SocketAddress } from "node:net"
import type { Duplex } from "node:stream"
import type { TLSSocket } from "node:tls"
import { listOf } from "#protocol"

/** Whether to believe a peer about who came before it. Hop 0 is the socket's own peer, which may have no address. */
export type Trust = (address: string | undefined, hop: number) => boolean

export const makeTrust = (proxies: number | ReadonlyArray<string>): Trust => {
  if (typeof proxies === "number" && Number.isInteger(proxies) && proxies >= 0) return (_, hop) => hop < proxies
  if (!Array.isArray(proxies)) throw badProxy(proxies)
  const list = new BlockList()
  for (const entry of proxies as ReadonlyArray<string>) {
    if (entry === "unix") continue
    const [, address = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(entry) ?? []
    const most = isIP(address) === 4 ? 32 : 128
    if (isIP(address) === 0 || Number(bits) > most) throw badProxy(entry)
    list.addSubnet(address, Number(bits ?? most), family(address))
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

/** A listener on `::` sees IPv4 clients as `::ffff:a.b.c.d`. */
export const unmapped = (address: string | undefined): string | undefined => address?.replace(/^::ffff:(?=\d+\.)/, "")

/** Each proxy appends its own peer to X-Forwarded-For, so all to the left of the first stranger is that stranger's word. */
export const clientAddress = (socket: Duplex, forwardedFor = "", trust: Trust | undefined): string | undefined => {
  let address = unmapped((socket as Socket).remoteAddress)
  // A TCP socket that was reset has no peer either, and must not pass for a Unix socket.
  if (trust === undefined || (address === undefined && (socket as Socket).localPort !== undefined)) return address
  const entries = listOf(forwardedFor)
  for (let hop = 0; entries.length > 0 && trust(address, hop); hop++) {
    const earlier = parse(entries.pop()!)
    if (earlier === undefined) break
    address = earlier
  }
  return address
}

// Some proxies add the port.
const parse = (entry: string): string | undefined => {
  const address = /^\[(.*)\](?::\d+)?$/.exec(entry)?.[1] ?? /^([\d.]+):\d+$/.exec(entry)?.[1] ?? entry
  if (isIP(address) === 0) return undefined
  return unmapped(new SocketAddress({ address: address.split("%")[0], family: family(address) }).address)
}

/** What a cap counts by. One IPv6 customer has a whole /64 to pick addresses from. */
export const networkOf = (address: string): string => {
  if (family(address) === "ipv4") return address
  const [left, right = []] = address.split("::").map((half) => (half === "" ? [] : half.split(":")))
  const zeros = Array.from({ length: 8 - left.length - right.length }, () => "0")
  return [...left, ...zeros, ...right].slice(0, 4).join(":")
}

/** The peer's certificate, if TLS asked for one and verified it. */
export const certificateOf = (socket: Duplex): X509Certificate | undefined =>
  (socket as TLSSocket).authorized ? (socket as TLSSocket).getPeerX509Certificate() : undefined
