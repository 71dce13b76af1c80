import { isBuiltin } from "node:module"
import { gzipSync } from "node:zlib"
import * as Schema from "effect/Schema"
import { expect, it } from "vitest"
import { Topic } from "weft"
import { bundle } from "../support/bundle.ts"
import { scratchFolder } from "../support/scratch.ts"

const folder = scratchFolder("bundle")

const contract = `
import * as Schema from "effect/Schema"
import { Call, Contract, Topic } from "weft"
class Shouting extends Schema.TaggedError()("Shouting", {}) {}
const Line = Schema.Struct({ room: Schema.String, text: Schema.String })
const Lines = Topic.make("lines", { event: Line })
const Say = Call.make({ input: Line, output: Schema.Int, error: Shouting })
const Chat = Contract.make("chat", { calls: { Say }, topics: [Lines] })`

const pages = {
  Client: `${contract}
    import * as Effect from "effect/Effect"
    import * as Stream from "effect/Stream"
    import { Client } from "weft/client"
    Effect.runFork(Effect.scoped(Effect.gen(function* () {
      const client = yield* Client.make(Chat, { url: "/chat" })
      yield* client.calls.Say({ room: "lobby", text: "hello" })
      yield* Stream.runForEach(client.subscribe(Lines, "lobby"), (line) => Effect.sync(() => console.log(line)))
    })))`,
  PromiseClient: `${contract}
    import { PromiseClient } from "weft/client"
    const client = PromiseClient.make(Chat, { url: "/chat" })
    await client.calls.Say({ room: "lobby", text: "hello" })
    for await (const line of client.subscribe(Lines, "lobby")) console.log(line)`,
  "HTTP as a fallback": `${contract}
    import { HttpTransport, PromiseClient } from "weft/client"
    const client = PromiseClient.make(Chat, { url: "/chat", transport: HttpTransport.fallback() })
    await client.calls.Say({ room: "lobby", text: "hello" })
    for await (const line of client.subscribe(Lines, "lobby")) console.log(line)`,
  "the core alone": `${contract}
    import { promiseMembers } from "#client"
    const client = promiseMembers(Chat, { url: "/chat" }, { lazy: true })
    await client.calls.Say({ room: "lobby", text: "hello" })
    for await (const line of client.subscribe(Lines, "lobby")) console.log(line)`,
  "every React hook": `${contract}
    import { Job } from "weft"
    import { useCall, useClient, useJob, usePresence, useStatus, useSuspenseView, useTopic, useView } from "weft/react"
    console.log(Job.make("Summary", { input: Line, item: Schema.String }))
    console.log(Chat, useCall, useClient, useJob, usePresence, useStatus, useSuspenseView, useTopic, useView)`,
  "React hooks, but none for views or jobs": `${contract}
    import { useCall, useClient, usePresence, useStatus, useTopic } from "weft/react"
    console.log(Chat, useCall, useClient, usePresence, useStatus, useTopic)`,
  ReconnectingSocket: `
    import { ReconnectingSocket } from "weft/client"
    ReconnectingSocket.open({ url: "/chat" }).on("message", console.log)`
}

it.for([
  ["Client", 52],
  ["PromiseClient", 50],
  ["HTTP as a fallback", 58],
  ["the core alone", 45],
  ["every React hook", 50],
  ["React hooks, but none for views or jobs", 45],
  ["ReconnectingSocket", 18]
] as const)("a page with %s imports nothing from Node, and gzips to under %d kB", async ([name, most], context) => {
  const { code, imports } = await bundle(folder, pages[name])
  const kB = gzipSync(code).length / 1000
  await context.annotate(`${name}: ${kB.toFixed(1)} kB gzipped`)
  expect(imports.filter(isBuiltin)).toEqual([])
  expect(code).toContain("new WebSocket")
  expect(kB).toBeLessThan(most)
})

/** The folders whose code only views or jobs need. */
const PART_FOLDERS = [
  "client/src/internal/jobs/",
  "client/src/internal/views/",
  "rpc/src/internal/patch/",
  "contract/src/internal/codecs/incremental/"
]

it.for([
  ["the core alone", []],
  ["React hooks, but none for views or jobs", []],
  ["every React hook", PART_FOLDERS],
  ["PromiseClient", PART_FOLDERS]
] as const)("a page with %s has the code of views and jobs only if it can use them", async ([name, expected]) => {
  const { modules } = await bundle(folder, pages[name])
  const files = Object.keys(modules).filter((file) => modules[file].renderedLength > 0)
  expect(PART_FOLDERS.filter((path) => files.some((file) => file.includes(path)))).toEqual(expected)
})

it.for([
  ["PromiseClient", false],
  ["HTTP as a fallback", true]
] as const)("a page with %s has the code of HTTP only if it imports that transport", async ([name, expected]) => {
  expect((await bundle(folder, pages[name])).code.includes("text/event-stream")).toBe(expected)
})

it("a page leaves out the checks of definitions, which its server runs", async () => {
  expect(() => Topic.make("a.b", { event: Schema.String })).toThrow("which the protocol reserves")
  expect((await bundle(folder, pages.PromiseClient)).code).not.toContain("which the protocol reserves")
})

it("a Node import would be noticed", async () => {
  const { imports } = await bundle(folder, 'import "node:net"')
  expect(imports.filter(isBuiltin)).toEqual(["node:net"])
})
