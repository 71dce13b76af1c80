import * as Result from "effect/Result"
import * as fc from "fast-check"
import { expect, it } from "vitest"
import * as Handshake from "../../Handshake.ts"

const made = Handshake.makeRequest("ws://example.com/chat?a=1", { cookie: "a=\xc3\xa0" })
const request = Buffer.from(Handshake.renderRequest(made))
const response = Buffer.from(Handshake.renderResponse(Handshake.accept(made, { headers: { a: ["1", "2", "3"] } })))

const parse = <A>(parser: Handshake.Parser<A>, bytes: Buffer, step = bytes.length) => {
  for (let at = 0; at < bytes.length; at += step) {
    const result = parser.receive(bytes.subarray(at, at + step))
    if (Result.isFailure(result)) return { error: result.failure.reason, status: result.failure.status }
    if (result.success === undefined) continue
    return { value: result.success.value, rest: Buffer.concat([result.success.rest, bytes.subarray(at + step)]) }
  }
  return {}
}

it("reads a head and leaves the frame behind it, in pieces of any size", () => {
  const rest = Buffer.from("81020d0a", "hex")
  for (let step = 1; step <= request.length + rest.length; step++) {
    expect(parse(Handshake.requestParser(), Buffer.concat([request, rest]), step)).toEqual({ value: made, rest })
    expect(parse(Handshake.responseParser(), Buffer.concat([response, rest]), step)).toMatchObject({
      value: { status: 101, statusText: "Switching Protocols", headers: { a: ["1", "2", "3"] } },
      rest
    })
  }
})

it("judges a damaged head the same wherever it is split", () => {
  const byte = fc.oneof(fc.constantFrom(0, 9, 10, 13, 32, 58), fc.nat(255))
  const damage = fc.array(fc.tuple(fc.nat(request.length - 1), byte), { maxLength: 3 })
  const property = fc.property(damage, fc.integer({ min: 1, max: 40 }), (changes, step) => {
    const bytes = Buffer.from(request)
    for (const [at, value] of changes) bytes[at] = value
    expect(parse(Handshake.requestParser(), bytes, step)).toEqual(parse(Handshake.requestParser(), bytes))
  })
  fc.assert(property, { seed: 6455, numRuns: 300 })
})

it("allows 16 KiB of head exactly, not counting what follows", () => {
  const padded = (size: number) => Buffer.from(`${"HTTP/1.1 200 OK\r\nA: ".padEnd(size - 4, "a")}\r\n\r\nbody`)
  expect(parse(Handshake.responseParser(), padded(16384)).value?.status).toBe(200)
  expect(parse(Handshake.responseParser(), padded(16385)).error).toBe("too large")
  expect(parse(Handshake.responseParser({ maxHeaderBytes: Infinity }), padded(99999), 1).value?.status).toBe(200)
})

it("answers a line that never ends with 431", () => {
  const parser = Handshake.requestParser({ maxHeaderBytes: 10 })
  expect(parse(parser, Buffer.alloc(11, "a"), 1)).toEqual({ error: "too large", status: 431 })
  expect(() => parser.receive(request)).toThrow("Make a new one")
})

it.each(["A: b\n", "A : b\r\n", " folded: b\r\n", "no colon\r\n", "A: b\0\r\n", "A: b\rc\r\n"])(
  "answers the line %j with 400 at once",
  (line) => {
    const bytes = Buffer.from(`GET / HTTP/1.1\r\n${line}`)
    expect(parse(Handshake.requestParser(), bytes)).toEqual({ error: "malformed", status: 400 })
  }
)

it("skips interim answers, but not without end", () => {
  const hints = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
  const { value } = parse(Handshake.responseParser(), Buffer.concat([Buffer.from(hints), response]))
  expect([value?.status, value?.headers.link]).toEqual([101, undefined])
  expect(parse(Handshake.responseParser(), Buffer.from(hints.repeat(1000))).error).toBe("too large")
})
