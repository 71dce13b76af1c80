import { once } from "node:events"
import { PassThrough } from "node:stream"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { withLogs } from "../../../test/support/logs.ts"
import { connectTcp } from "../../../test/support/server.ts"
import { ByteStream, FramedClient, Framing } from "./index.ts"

it.effect("a listener refuses an empty host, which Node would take for every interface", () =>
  Effect.gen(function* () {
    const listening = ByteStream.listen({ port: 0, host: "" }, () => Effect.void)
    expect(yield* Effect.catchDefect(listening, Effect.succeed)).toMatchObject({
      message: expect.stringContaining("host is empty")
    })
  })
)

it.effect("a listener logs that it closed a connection beyond maxConnections", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const { port } = yield* ByteStream.listen({ port: 0, maxConnections: 1 }, () => Effect.never)
      yield* connectTcp(port)
      yield* (yield* connectTcp(port)).ended
      expect(logs).toMatchObject([{ level: "Warn", text: expect.stringContaining("maxConnections is 1") }])
    })
  )
)

it("a client's framing that throws ends its connection, and not the process", async () => {
  const framing = Framing.make<string>({
    scan: () => () => {
      throw new Error("The scan is broken.")
    },
    frame: (text) => Buffer.from(text)
  })
  const stream = new PassThrough()
  const heard: Array<unknown> = []
  const listener = { open: () => {}, message: () => {}, error: () => {}, close: (closed) => heard.push(closed) }
  FramedClient.fromDuplex(() => stream, { framing }).transport({} as never, listener)
  await once(stream, "resume")
  expect(() => stream.emit("data", Buffer.from("x"))).not.toThrow()
  await expect.poll(() => heard).toMatchObject([{ code: 1006, reason: "The scan is broken." }])
})
