import { expect, it } from "vitest"
import { addressOf, proxyFor } from "./address.ts"

const chosen = (url: string, environment: Record<string, string>, proxy?: string) =>
  proxyFor(addressOf(new URL(url)), { proxy }, environment)?.authority

it("defaults to port 80 for ws, 443 for wss and 1080 for a proxy", () => {
  expect(["ws://a", "wss://[::1]"].map((url) => addressOf(new URL(url)))).toMatchObject([
    { host: "a", port: 80 },
    { host: "::1", port: 443, authority: "[::1]:443" }
  ])
  const proxies = ["p", "p:3128", "http://p:80/", "https://p"].map((proxy) => chosen("ws://a", {}, proxy))
  expect(proxies).toEqual(["p:1080", "p:3128", "p:80", "p:443"])
})

it("picks the variable by scheme, in either case, and falls back on all_proxy", () => {
  const environment = { HTTPS_PROXY: "s:1", http_proxy: "h:1", HTTP_PROXY: "upper:1", ALL_PROXY: "all:1" }
  expect([chosen("wss://a", environment), chosen("ws://a", environment)]).toEqual(["s:1", "h:1"])
  expect(chosen("wss://a", { ...environment, HTTPS_PROXY: "" })).toBe("all:1")
  expect(chosen("wss://a", { http_proxy: "h:1" })).toBeUndefined()
})

it.each([
  ["a.test", "*", true],
  ["b.a.test", "x, A.test", true],
  ["b.a.test", "*.a.test", true],
  ["a.test", ".a.test:80", true],
  ["a.test", "a.test:81", false],
  ["ba.test", "a.test", false],
  ["a.test.", "", false],
  ["a.test", "a.test.", true],
  ["b.a.test.", "a.test", true],
  ["b.a.test.", ".a.test.:80", true],
  ["a.test.", ".", false],
  ["localhost.", "", true],
  ["bücher.test", "Bücher.test", true],
  ["[2001:db8::1]", "2001:db8::/32", true],
  ["[2001:db8::1]", "[2001:db8::]/32", true],
  ["192.0.2.7", "::/0", false],
  ["192.0.2.7", "192.0.2.0/24", true],
  ["192.0.2.7", "192.0.2.8,2.7,192.0.2.0/99", false],
  ["[2001:db8::1]", "2001:db8::1", true],
  ["[2001:db8::1]", "[2001:db8::1]:80", true],
  ["localhost", "", true],
  ["127.0.0.2", "", true],
  ["[::1]", "", true]
])("for %s, NO_PROXY=%s goes direct: %s", (host, NO_PROXY, direct) => {
  expect(chosen(`ws://${host}`, { all_proxy: "p:1", NO_PROXY })).toBe(direct ? undefined : "p:1")
})

it.each(["socks5://me:secret@p", "http://me:1/secret@p", "http://me:secret@"])("refuses the proxy %s", (all_proxy) => {
  expect(() => chosen("ws://a", { all_proxy })).toThrow(/^The variable all_proxy is not an HTTP proxy(?!.*secret)/)
})
