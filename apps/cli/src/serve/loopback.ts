// Recognises the addresses of this machine. While a secret is missing, `weft serve` serves only those.
import { BlockList, isIPv6 } from "node:net"

const addresses = new BlockList()
addresses.addSubnet("127.0.0.0", 8)
addresses.addAddress("::1", "ipv6")

/** Removes the brackets that an IPv6 address has in a URL. */
export const unbracket = (host: string): string => host.replace(/^\[(.*)\]$/, "$1")

/** Accepts "localhost" and loopback addresses. Other names are not looked up, because their owners control DNS. */
export const isLoopback = (host: string): boolean => {
  const name = unbracket(host).toLowerCase()
  return name === "localhost" || addresses.check(name, isIPv6(name) ? "ipv6" : "ipv4")
}

/**
 * Checks a `Host` header, to prevent DNS rebinding. A page can reach this machine by pointing its own site's name at
 * 127.0.0.1, but its requests then carry that name.
 */
export const isLoopbackHeader = (header: string = ""): boolean => isLoopback(header.replace(/:\d*$/, ""))

export const FOREIGN_HOST =
  "While a secret is missing, the Host header must be localhost or a loopback address. Start weft serve with both secrets."
