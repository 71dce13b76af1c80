import { writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { AsyncApi, Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { withLogs } from "../../../../test/support/logs.ts"
import { scratchFolder } from "../../../../test/support/scratch.ts"
import { listenOn, startServer } from "../../../../test/support/server.ts"
import { runWeft } from "../../../../test/support/weftCommand.ts"

const folder = scratchFolder("check")

const contractOf = (fields: Record<string, Schema.Codec<unknown, unknown>>) =>
  Contract.make("shop", {
    version: 2,
    calls: { Buy: Call.make({ input: Schema.Struct(fields) }) },
    topics: [Topic.make("prices", { event: Schema.Int })]
  })

const save = (name: string, fields: Parameters<typeof contractOf>[0]) => {
  const text = JSON.stringify(AsyncApi.make(contractOf(fields)))
  writeFileSync(join(folder, name), text)
  return { path: join(folder, name), text }
}

const Shop = contractOf({ due: Schema.String })
const old = save("old.json", { due: Schema.String })
const compatible = { code: 0, stdout: "", stderr: "Compatible: no change would break a client of OLD.\n" }

const startShop = startServer({
  routes: [
    Route.contract("/", Shop, {
      minVersion: 2,
      discover: true,
      authenticate: ({ token }) => Effect.succeed({ id: token, user: {} }),
      calls: { Buy: () => Effect.void },
      topics: { prices: "public" }
    })
  ]
})

it.live("names each break on a line of its own, with nothing that a terminal would act on", () =>
  Effect.gen(function* () {
    const now = save("broken.json", { due: Schema.Date, "a\u009b\nb": Schema.Int })
    const { code, stdout, stderr } = yield* runWeft(["check", "-", now.path], old.text)
    expect(stdout.split("\n")).toEqual([
      'Breaks: call Buy: input["a\\u009b\\nb"]: NEW requires this field, and OLD does not send it.',
      expect.stringMatching(/^Cannot judge: call Buy: input.due: NEW requires .*Date/),
      ""
    ])
    expect([code, stderr]).toEqual([1, "weft: 1 change would break a client of OLD, and 1 more cannot be judged.\n"])
  })
)

it.live("has a status of its own for what it cannot judge, and for what it cannot read", () =>
  Effect.gen(function* () {
    expect(yield* runWeft(["check", old.path, save("date.json", { due: Schema.Date }).path])).toMatchObject({ code: 4 })
    expect(yield* runWeft(["check", old.path, join(folder, "none.json")])).toEqual({
      code: 3,
      stdout: "",
      stderr: expect.stringMatching(/^weft: Cannot read NEW \(.*none.json\): There is no such file/)
    })
  })
)

it.live("reads a running route whatever its minVersion, by either scheme", () =>
  Effect.gen(function* () {
    const { url } = yield* startShop
    expect(yield* runWeft(["check", url, url.replace("ws", "http"), "--token", "ann"])).toEqual(compatible)
  }).pipe(Effect.scoped, Effect.provide(Hub.layerMemory))
)

it.live("downloads a document, and gives its headers to no other origin", () =>
  Effect.gen(function* () {
    const seen: Array<unknown> = []
    const files = yield* listenOn(
      createServer((request, response) => {
        seen.push(request.headers.authorization)
        response.end(old.text)
      })
    )
    const front = yield* listenOn(
      createServer((request, response) => {
        seen.push(request.headers.authorization)
        response.writeHead(302, { location: `http://127.0.0.1:${files}/api.json` }).end()
      })
    )
    const args = ["check", `http://127.0.0.1:${front}`, old.path, "-H", "Authorization: key", "--token", "ann"]
    expect(yield* runWeft(args)).toEqual(compatible)
    expect(seen).toEqual(["key", undefined])
  })
)

it.live.each([
  { body: "{", flags: ["--timeout", "0.2"], problem: "It did not arrive within 0.2 s" },
  { body: " ".repeat(16 * 2 ** 20 + 1), flags: [], problem: "It is larger than 16 MiB" }
])("gives up on a download that never ends: $problem", ({ body, flags, problem }) =>
  Effect.gen(function* () {
    const port = yield* listenOn(createServer((_, response) => response.write(body)))
    const { code, stderr } = yield* runWeft(["check", `http://127.0.0.1:${port}/?key=secret`, old.path, ...flags])
    expect([code, stderr]).toEqual([
      3,
      expect.stringContaining(`Cannot read OLD (http://127.0.0.1:${port}/): ${problem}`)
    ])
  })
)

it.live.each([
  { command: "call", args: ["Buy", '{"due":""}'] },
  { command: "subscribe", args: ["prices", "tea", "--last", "1", "--count", "1"] }
])("$command stops as outdated until it is given the version", ({ command, args }) =>
  withLogs(() =>
    Effect.gen(function* () {
      yield* Hub.publish(Shop.topics[0], "tea", 3)
      const { url } = yield* startShop
      const run = (...more: Array<string>) => runWeft([command, url, ...args, "--token", "ann", ...more])
      expect(yield* run()).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/^weft: .*outdated.*--contract-version.\n$/)
      })
      expect(yield* run("--contract-version", "2")).toMatchObject({ code: 0 })
    }).pipe(Effect.scoped, Effect.provide(Hub.layerMemory))
  )
)
