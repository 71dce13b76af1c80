import * as Result from "effect/Result"
import { describe, expect, it } from "vitest"
import * as Handshake from "./Handshake.ts"
import { HandshakeFailed } from "./HandshakeFailed.ts"

const valid = {
  Host: "example.com:8080",
  Upgrade: "websocket",
  Connection: "Upgrade",
  "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
  "Sec-WebSocket-Version": "13"
}
const check = (headers = {}, head = {}) => {
  const rawHeaders = Object.entries({ ...valid, ...headers }).flatMap(([name, values]) =>
    [values].flat().flatMap((value) => [name, value])
  )
  return Handshake.checkRequest({ method: "GET", target: "/", httpVersion: "1.1", rawHeaders, secure: false, ...head })
}
const request = (headers = {}, head = {}) => Result.getOrThrow(check(headers, head))
const failure = <A>(result: Result.Result<A, HandshakeFailed>) => Result.getOrThrow(Result.flip(result))
const text = (bytes: Uint8Array) => Buffer.from(bytes).toString()

describe("a server", () => {
  it("reads every part of a request", () => {
    const seen = request(
      { Origin: "https://a.example", "Sec-WebSocket-Protocol": ["b, a", "c"], Cookie: ['x="1 %32"; y=a=%', "x=3; z"] },
      { target: "/a%20b??=1&q=c+d", secure: true }
    )
    expect([seen.path, seen.host, seen.origin]).toEqual(["/a%20b", "example.com:8080", "https://a.example"])
    expect([seen.url, seen.version]).toEqual(["wss://example.com:8080/a%20b??=1&q=c+d", 13])
    expect(Object.fromEntries(seen.query)).toEqual({ "?": "1", q: "c d" })
    expect(seen.protocols).toEqual(["b", "a", "c"])
    expect({ ...seen.cookies }).toEqual({ x: "1 2", y: "a=%" })
  })

  it("takes a whole URL as the target", () => {
    expect(request({}, { target: "http://example.com?a=1" }).target).toBe("/?a=1")
  })

  it("treats __proto__ and constructor as names like any other", () => {
    const seen = request({ ["__proto__"]: "a", Cookie: "__proto__=b" })
    expect([seen.headers["__proto__"], seen.cookies["__proto__"]]).toEqual(["a", "b"])
    expect([seen.headers["constructor"], seen.cookies["constructor"]]).toEqual([undefined, undefined])
  })

  it("does not take the byte 0xA0 for a space, so no cookie can pose as another", () => {
    const seen = request({ Cookie: "\xa0__Host-id=forged;\t__Host-id=real; word=voil\xc3\xa0" })
    expect({ ...seen.cookies }).toEqual({ "\xa0__Host-id": "forged", "__Host-id": "real", word: "voil\xc3\xa0" })
  })

  it("answers Firefox's token list with the RFC's accept key, and no header for what was not agreed", () => {
    const seen = request({
      Connection: "keep-alive, UPGRADE",
      "Sec-WebSocket-Protocol": "",
      "Sec-WebSocket-Extensions": "x-webkit-deflate-frame"
    })
    const response = Handshake.accept(seen, { protocols: ["chat"], headers: { "set-cookie": ["a=1", "b=2"] } })
    expect(text(Handshake.renderResponse(response))).toBe(
      "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
        "Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n\r\n"
    )
  })

  it.each([
    { protocols: ["c", "b"], chosen: "b" },
    { protocols: ["B"], chosen: undefined }
  ])("that speaks $protocols picks $chosen from a, b, c", ({ protocols, chosen }) => {
    const response = Handshake.accept(request({ "Sec-WebSocket-Protocol": "a, b, c" }), { protocols })
    expect([response.protocol, response.headers["sec-websocket-protocol"]]).toEqual([chosen, chosen])
  })

  it.each([
    [{}, { method: "POST" }],
    [{}, { httpVersion: "1.0" }],
    [{}, { target: "*" }],
    [{}, { target: "/a#b" }],
    [{ Host: [] }, {}],
    [{ Host: ["a", "b"] }, {}],
    [{ Host: "a@b/c" }, {}],
    [{ Upgrade: "h2c" }, {}],
    [{ Upgrade: "websocket\xa0" }, {}],
    [{ Connection: "upgraded" }, {}],
    [{ "Content-Length": "1" }, {}],
    [{ "Transfer-Encoding": "chunked" }, {}],
    [{ "Sec-WebSocket-Key": "c2hvcnQ=" }, {}],
    [{ "Sec-WebSocket-Protocol": "a, a" }, {}],
    [{ "Sec-WebSocket-Protocol": "a b" }, {}]
  ])("answers %j %j with 400", (headers, head) => {
    expect(failure(check(headers, head))).toMatchObject({ reason: "malformed", status: 400 })
  })

  it("answers another version with 426 and its own", () => {
    const response = Handshake.refusal(failure(check({ "Sec-WebSocket-Version": "12" })))
    expect(text(Handshake.renderResponse(response))).toMatch(/^HTTP\/1.1 426 .*\r\nSec-WebSocket-Version: 13\r\n/s)
  })

  it("frames a refusal's body by its bytes, whatever its headers claim", () => {
    const headers = { "Content-Length": "1", "Retry-After": "5" }
    const response = Handshake.refusal(new HandshakeFailed({ reason: "refused", status: 503, headers, body: "é" }))
    expect(text(Handshake.renderResponse(response))).toMatch(/^HTTP\/1.1 503 .*Length: 2\r\nRetry-After: 5\r\n.*\né$/s)
  })

  it("keeps its reasons for a refusal from the client", () => {
    const response = Handshake.refusal(new HandshakeFailed({ reason: "refused", detail: "the database is down" }))
    expect(response).toMatchObject({ status: 403, body: "Forbidden\n" })
  })
})

describe("a client", () => {
  it("renders a request from a URL and its options", () => {
    const made = Handshake.makeRequest("wss://me:p%40ss@example.com:443/é?q=1", {
      origin: "https://a.example",
      protocols: ["a", "b"],
      extensions: ["x; y=1"],
      cookie: "c=1",
      headers: { "X-Trace": "7", Origin: "overruled" }
    })
    expect(made.url).toBe("wss://example.com/%C3%A9?q=1")
    expect(text(Handshake.renderRequest(made)).split("\r\n")).toEqual([
      "GET /%C3%A9?q=1 HTTP/1.1",
      "Host: example.com",
      `Authorization: Basic ${btoa("me:p@ss")}`,
      "X-Trace: 7",
      "Origin: https://a.example",
      "Upgrade: websocket",
      "Connection: Upgrade",
      `Sec-WebSocket-Key: ${made.key}`,
      "Sec-WebSocket-Version: 13",
      "Sec-WebSocket-Protocol: a, b",
      "Sec-WebSocket-Extensions: x; y=1",
      "Cookie: c=1",
      "",
      ""
    ])
  })

  it("needs a host with a bare path", () => {
    expect(Handshake.makeRequest("//chat?a", { host: "[::1]:81" }).url).toBe("ws://[::1]:81//chat?a")
    expect(() => Handshake.makeRequest("/chat")).toThrow("no valid host")
  })

  const made = Handshake.makeRequest("ws://example.com", { protocols: ["a", "b"], extensions: ["x; y"] })
  const answer = (headers = {}, status = 101) =>
    Handshake.checkResponse(made, { status, headers: { ...Handshake.accept(made).headers, ...headers } })

  it("learns what was agreed, and reads an empty header as nothing", () => {
    const agreed = answer({ "sec-websocket-protocol": "b", "sec-websocket-extensions": "x; z" })
    expect(Result.getOrThrow(agreed)).toEqual({ protocol: "b", compression: undefined, extensions: ["x; z"] })
    const empty = answer({ "sec-websocket-protocol": "", "sec-websocket-extensions": "" })
    expect(Result.getOrThrow(empty)).toEqual({ protocol: undefined, extensions: [] })
  })

  it.each([
    { upgrade: "h2c" },
    { connection: "close" },
    { "sec-websocket-accept": "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=" },
    { "sec-websocket-protocol": "c" },
    { "sec-websocket-protocol": ["a", "b"] },
    { "sec-websocket-extensions": "x, permessage-deflate" }
  ])("rejects a 101 with %j", (headers) => {
    expect(failure(answer(headers)).reason).toBe("malformed")
  })

  it("ignores empty elements in the answer's Upgrade header", () => {
    expect(Result.isSuccess(answer({ upgrade: ", WebSocket," }))).toBe(true)
    expect(failure(answer({ upgrade: "websocket, h2c" })).reason).toBe("malformed")
  })

  it("tells a version mismatch from another refusal", () => {
    expect(failure(answer({ "sec-websocket-version": "8, 7" }, 400)).reason).toBe("version")
    expect(failure(answer({ "sec-websocket-version": "13" }, 400)).reason).toBe("refused")
  })
})

it.each(["\r", "\n", "\0", "\u010a"])("never writes %j into a head, nor quotes the text around it", (character) => {
  const bad = `secret${character}x`
  const attempts = [
    () => Handshake.makeRequest("ws://a", { headers: { [bad]: "1" } }),
    () => Handshake.makeRequest("ws://a", { headers: { a: ["1", bad] } }),
    () => Handshake.makeRequest("ws://a", { cookie: bad }),
    () => Handshake.makeRequest("ws://a", { origin: bad }),
    () => Handshake.makeRequest("ws://a", { host: bad }),
    () => Handshake.makeRequest("ws://a", { protocols: [bad] }),
    () => Handshake.makeRequest("ws://a", { extensions: [bad] }),
    () => Handshake.renderRequest(Object.assign(request(), { target: `/${bad}` })),
    () => Handshake.accept(request(), { headers: { "set-cookie": bad } }),
    () => Handshake.renderResponse({ status: 101, headers: { a: bad } }),
    () => Handshake.renderResponse({ status: 403, statusText: bad, headers: {} })
  ]
  for (const attempt of attempts) {
    expect(attempt).toThrow(TypeError)
    expect(attempt).not.toThrow("secret")
  }
})

it.each(["ws://a/secret\r\nb", "ws://a/#secret", "http://a/secret", "ws://[/secret"])("refuses the URL %j", (url) => {
  expect(() => Handshake.makeRequest(url)).toThrow(TypeError)
  expect(() => Handshake.makeRequest(url)).not.toThrow("secret")
})

it.each([undefined, 5])("names the header whose value is %s", (value) => {
  expect(() => Handshake.makeRequest("ws://a", { headers: { "X-Key": value as never } })).toThrow("X-Key header")
})

it("refuses extra headers that would contradict the handshake", () => {
  expect(() => Handshake.accept(request(), { headers: { "Sec-WebSocket-Protocol": "a" } })).toThrow("Leave it out")
  expect(() => Handshake.makeRequest("ws://a", { headers: { Connection: "close" } })).toThrow("Leave it out")
})
