import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { connectTcp, echoRoute, startServer } from "../../../test/support/server.ts"

// The keys and the challenge are the example in hixie-76. Some clients announce the challenge as a body.
const request =
  "GET / HTTP/1.1\r\nUpgrade: WebSocket\r\nConnection: Upgrade\r\nHost: localhost\r\nOrigin: http://localhost\r\n" +
  "Sec-WebSocket-Key1: 4 @1  46546xW%0l 1 5\r\nSec-WebSocket-Key2: 12998 5 Y3 1  .P00\r\n" +
  "Content-Length: 8\r\n\r\n^n:ds[4U"

const ask = Effect.fnUntraced(function* (drafts) {
  const peer = yield* connectTcp((yield* startServer({ routes: [echoRoute("/")], drafts })).port)
  peer.write(request)
  return { peer, response: yield* peer.response }
})

it.effect("answers a hixie-76 request with a body with 426 that names drafts, unless it is listed", () =>
  Effect.gen(function* () {
    for (const drafts of [undefined, ["hixie-75"]]) {
      const { response } = yield* ask(drafts)
      expect(response).toMatchObject({ status: 426, body: expect.stringMatching(/hixie-76.*drafts/) })
    }
    const { peer, response } = yield* ask(["hixie-76"])
    expect(response.status).toBe(101)
    peer.write(Buffer.of(0xff, 0))
    expect(String(yield* peer.ended)).toContain("8jKS'y:G*Co,Wxa-")
  })
)
