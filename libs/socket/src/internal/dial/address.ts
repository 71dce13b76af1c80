// Works out which host and port to connect to, and whether to go through an HTTP proxy.
import * as Net from "node:net"
import { unescape } from "node:querystring"
import { domainToASCII } from "node:url"
import type { TransportOptions } from "./options.ts"

/** Where a server or a proxy listens. */
export interface Address {
  /** A name or an IP address. An IPv6 address has no brackets. */
  readonly host: string
  readonly port: number
  readonly secure: boolean
  /** Host and port as HTTP writes them. It holds no credentials, so errors may quote it. */
  readonly authority: string
}

export interface Proxy extends Address {
  /** The `Proxy-Authorization` header, if the proxy's URL has a user or password. */
  readonly authorization: string | undefined
}

type Environment = Readonly<Record<string, string | undefined>>

/** Returns a URL's address. `plainPort` is the default port of a URL without TLS. */
export const addressOf = (url: URL, plainPort = 80): Address => {
  const secure = url.protocol === "wss:" || url.protocol === "https:"
  const port = Number(url.port || (secure ? 443 : plainPort))
  return { host: unbracket(url.hostname), port, secure, authority: `${url.hostname}:${port}` }
}

/**
 * Returns the proxy to use for this server, from the options or else the environment, or undefined to connect directly.
 * Throws if the proxy cannot be used.
 */
export const proxyFor = (
  server: Address,
  { proxy, socketPath }: TransportOptions,
  environment: Environment = process.env
): Proxy | undefined => {
  if (proxy === false) return undefined
  if (proxy !== undefined) {
    if (socketPath !== undefined) throw new TypeError("A proxy cannot reach a Unix socket. Give proxy or socketPath.")
    return parseProxy(String(proxy), "The proxy option")
  }
  if (socketPath !== undefined) return undefined
  const read = (name: string): string => environment[name] || environment[name.toUpperCase()] || ""
  const name = [server.secure ? "https_proxy" : "http_proxy", "all_proxy"].find(read)
  if (name === undefined) return undefined
  const noProxy = read("no_proxy").toLowerCase()
  const exempt = [...LOOPBACK, ...noProxy.split(/[\s,]+/)]
  return exempt.some((entry) => covers(entry, server)) ? undefined : parseProxy(read(name), `The variable ${name}`)
}

// These always bypass a proxy from the environment, which would connect to its own machine instead of this one.
const LOOPBACK = ["localhost", "127.0.0.0/8", "::1"]

// Parses a proxy's URL. Errors name `source` and never quote the text, which may hold a password.
const parseProxy = (text: string, source: string): Proxy => {
  const whole = text.includes("://") ? text : `http://${text}`
  // A password with an unescaped / ? or # would be parsed as a port and a path, and errors would then show part of it.
  if (!/^https?:\/\/[^/?#\\]+\/?$/i.test(whole) || !URL.canParse(whole)) {
    throw new TypeError(
      `${source} is not an HTTP proxy. Write it like http://user:password@proxy:3128, with the password percent-encoded, or set proxy to false.`
    )
  }
  const url = new URL(whole)
  const login = Buffer.from(`${unescape(url.username)}:${unescape(url.password)}`).toString("base64")
  // The URL parser drops an explicit port 80, which must not turn into the default of 1080.
  const address = addressOf(url, /:80\/?$/.test(whole) ? 80 : 1080)
  return { ...address, authorization: url.username || url.password ? `Basic ${login}` : undefined }
}

/** Whether an entry of `no_proxy` names the server: `*`, a domain with its subdomains, an address or a range. */
const covers = (entry: string, { host, port }: Address): boolean => {
  const [, pattern = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? []
  if (Number(onlyPort) !== port) return false
  if (pattern === "*") return true
  if (Net.isIP(host) === 0) {
    // As in curl, a trailing dot is ignored in both names. The host is already in Punycode.
    const name = pattern.replace(/^\*?\.|\.$/g, "")
    const domain = /[^ -~]/.test(name) ? domainToASCII(name) : name
    return domain !== "" && `.${host.replace(/\.$/, "")}`.endsWith(`.${domain}`)
  }
  const [, base = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(unbracket(pattern)) ?? []
  const width = Net.isIPv6(base) ? 128 : 32
  if (Net.isIP(base) !== Net.isIP(host) || Number(bits) > width) return false
  const range = new Net.BlockList()
  range.addSubnet(base, Number(bits ?? width), familyOf(base))
  return range.check(host, familyOf(host))
}

const familyOf = (address: string): Net.IPVersion => (Net.isIPv6(address) ? "ipv6" : "ipv4")

const unbracket = (host: string): string => host.replace(/[[\]]/g, "")
