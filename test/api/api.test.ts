// The text files here are the public API. `npm run api` rewrites them: a line that goes or changes may break users.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { describe, expect, it } from "vitest"
import { Actor, Job } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Server } from "weft/server"
import { describeCommand } from "./command.ts"
import { undocumented } from "./comments.ts"
import { read, typePaths } from "./declarations.ts"
import { report } from "./report.ts"

const STALE = "The public API has changed. If that is meant, and breaks nobody, run: npm run api"

const api = read()
const { text, untyped, unexported } = report(api)

it("the exports are as reported", () => expect(text, STALE).toMatchFileSnapshot("exports.txt"))

it("the command is as reported", async () => expect(await describeCommand(), STALE).toMatchFileSnapshot("command.txt"))

it("the metrics are as reported", async () => {
  const actors = Actors.layer(Actor.make("Idle", {}), { state: Schema.Null, initial: () => null, on: {} })
  const jobs = Jobs.layer(Job.make("Idle"), { run: () => Effect.void })
  const scraped = await Effect.flatMap(
    Server.make({ manual: true, operations: "manual", routes: [] }),
    (server) => server.metrics
  ).pipe(
    Effect.scoped,
    Effect.provide(Layer.provideMerge(Layer.merge(actors, jobs), [Hub.layerMemory, ActorStore.layerMemory])),
    Effect.runPromise
  )
  const families = scraped.match(/(?<=^# TYPE )weft_.*\n/gm)!
  await expect(families.toSorted().join(""), STALE).toMatchFileSnapshot("metrics.txt")
})

it("every export and public member has a doc comment", () => expect(undocumented(api, unexported)).toEqual([]))

// A route's user is any only where a misplaced `authenticate` has an error of its own, so that it is the only one.
it("no type that users see holds any", () => expect(untyped).toEqual(["~SilencedUser"]))

// Users' own declaration files mention them, so they are promised too.
it("the paths that exist only for the compiler are as reported", () =>
  expect(`${typePaths.join("\n")}\n`, STALE).toMatchFileSnapshot("typePaths.txt"))

describe("in declarations that were tampered with", () => {
  const edits: ReadonlyArray<readonly [file: string, from: string | RegExp, to: string]> = [
    ["/Hub.d.ts", "export declare const layerMemoryWith", "declare const layerMemoryWith"],
    ["/policy.d.ts", "readonly trustProxy?", "readonly trustedProxies?"],
    ["/Socket.d.ts", "(url: string | URL,", "(url: URL,"],
    ["/Status.d.ts", /\/\*\* Calls the listener.*/, ""],
    ["/Status.d.ts", /\/\*\* A value that changes.*/, ""],
    ["/signIn.d.ts", "readonly signInTimeout?: Duration.Input", "readonly signInTimeout?: any"]
  ]
  const tampered = read((source, file) =>
    edits.reduce((edited, [name, from, to]) => (file.endsWith(name) ? edited.replace(from, to) : edited), source)
  )
  const changed = report(tampered)

  it("a removed export, a renamed option and a narrowed parameter change the report, and comments do not", () => {
    const kept = new Set(changed.text.split("\n"))
    expect(text.split("\n").filter((line) => !kept.has(line))).toEqual([
      expect.stringContaining("const Hub.layerMemoryWith:"),
      expect.stringContaining("const Socket.connect:"),
      expect.stringContaining("readonly trustProxy?:"),
      expect.stringContaining("readonly signInTimeout?:")
    ])
  })

  it("a missing comment is found", () => {
    const missing = undocumented(tampered, changed.unexported)
    expect(missing).toEqual(expect.arrayContaining(["Watchable", "Watchable.subscribe"]))
  })

  it("an any is found, though its type has no export", () =>
    expect(changed.untyped).toEqual(["~SignInOptions", ...untyped]))
})
