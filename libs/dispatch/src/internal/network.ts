// Groups the IP addresses that one client can use, for the limits that count by address.
import { isIPv6 } from "node:net"

/** Returns what such a limit counts by: an IPv4 address, or the /64 that one IPv6 customer can pick from. */
export const networkOf = (address: string): string => {
  if (!isIPv6(address)) return address
  const [left, right = []] = address.split("::").map((half) => (half === "" ? [] : half.split(":")))
  const zeros = Array.from({ length: 8 - left.length - right.length }, () => "0")
  return [...left, ...zeros, ...right].slice(0, 4).join(":")
}
