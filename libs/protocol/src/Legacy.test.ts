import * as Result from "effect/Result"
import { expect, it } from "vitest"
import { Handshake, Legacy } from "./index.ts"

const request = Handshake.makeRequest("ws://example.com/demo", { origin: "http://a.example", protocols: ["chat"] })
const headOf = (bytes) => {
  const lines = Buffer.from(bytes).toString("latin1").split("\r\n\r\n")[0].split("\r\n").slice(1)
  const rawHeaders = lines.flatMap((line) => line.split(/: (.*)/, 2))
  return { method: "GET", target: "/demo", httpVersion: "1.1", rawHeaders, secure: false }
}

it.each(["hixie-75", "hixie-76", "hybi-10"] as const)(
  "%s is detected and answered, and refused by default",
  (draft) => {
    const offer = Legacy.makeOffer(request, draft)
    const head = headOf(offer.bytes)
    expect(Legacy.detect(head)).toBe(draft)
    expect(Handshake.checkRequest(head)).toMatchObject({ failure: { status: 426 } })
    const seen = Result.getOrThrow(Legacy.checkRequest(head))
    expect(seen.origin).toBe("http://a.example")
    const { bytes, answer } = Legacy.accept(seen, { protocols: ["chat"] })
    const { value } = Result.getOrThrow(Handshake.responseParser().receive(bytes))
    expect(offer.check(value, answer?.(offer.bytes.subarray(-8)))).toMatchObject({ success: { protocol: "chat" } })
    expect(Result.isFailure(offer.check(value, new Uint8Array(16)))).toBe(draft !== "hybi-10")
  }
)

it("solves the example of hixie-76, and refuses a key without spaces", () => {
  const challenge = Buffer.from("^n:ds[4U")
  const keys = { key1: "4 @1  46546xW%0l 1 5", key2: "12998 5 Y3 1  .P00", challenge }
  const head = headOf(Legacy.makeOffer(request, "hixie-76", keys).bytes)
  expect(String(Legacy.accept(Result.getOrThrow(Legacy.checkRequest(head))).answer(challenge))).toBe("8jKS'y:G*Co,Wxa-")
  const rawHeaders = head.rawHeaders.map((text) => (text === keys.key1 ? "12" : text))
  expect(Legacy.checkRequest({ ...head, rawHeaders })).toMatchObject({ failure: { status: 400 } })
})

it("decodes the same frames wherever they are split", () => {
  const wire = Buffer.concat(["é\0€", "", "b", null, "late"].map(Legacy.encode))
  for (let cut = 0; cut <= wire.length; cut++) {
    const events = [wire.subarray(0, cut), wire.subarray(cut)].flatMap(Legacy.makeDecoder("hixie-76").receive)
    const parts = events.flatMap((e) =>
      e._tag === "Text" ? [e.bytes, Buffer.from(e.fin ? "|" : "")] : Buffer.from(e._tag)
    )
    expect(String(Buffer.concat(parts))).toBe("é\0€||b|Close")
  }
})

it.each(["hixie-75", "hixie-76", "hybi-10"] as const)("the request parser takes %s if it is listed", (draft) => {
  const offer = Legacy.makeOffer(request, draft)
  const { failure } = Handshake.requestParser().receive(offer.bytes)
  expect([failure.status, failure.message]).toEqual([426, expect.stringMatching(`${draft}.*drafts`)])
  const { value, rest } = Result.getOrThrow(Handshake.requestParser({ drafts: [draft] }).receive(offer.bytes))
  expect(Legacy.detect(value)).toBe(draft)
  const { bytes, answer } = Legacy.accept(value)
  const response = Result.getOrThrow(Handshake.responseParser().receive(bytes)).value
  expect(Result.isSuccess(offer.check(response, answer?.(rest)))).toBe(true)
})

it("a request parser with drafts still takes RFC 6455, and refuses a draft that does not exist", () => {
  const parsed = Handshake.requestParser({ drafts: ["hixie-76"] }).receive(Handshake.renderRequest(request))
  expect(Legacy.detect(Result.getOrThrow(parsed).value)).toBeUndefined()
  expect(() => Handshake.requestParser({ drafts: ["hixie-77"] })).toThrow("Use a list with any of")
})
