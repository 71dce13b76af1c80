// The README's first example, as the files of a user's project.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { findSamples, SAMPLE_PORT } from "../docs/samples.ts"
import { root } from "../support/process.ts"

const samples = findSamples(readFileSync(join(root, "README.md"), "utf8")).slice(0, 3)

/** What the README says that the client prints. */
export const printed = samples.find(({ file }) => file === "client.ts")!.output!

const shared = { target: "es2023", strict: true, skipLibCheck: true, types: ["node"] }
const resolutions = {
  nodenext: { module: "nodenext", rewriteRelativeImportExtensions: true, outDir: "out", declaration: true },
  bundler: { module: "esnext", moduleResolution: "bundler", allowImportingTsExtensions: true, noEmit: true }
}

// Should weft's types fail to resolve and turn into `any`, the unused directive is an error.
const misuse = `import { PromiseClient } from "weft/client"
import { Chat, Room } from "./contract.ts"
// @ts-expect-error
export const post = () => PromiseClient.make(Chat, { url: "" }).actor(Room, "").Post({ text: 1 })
`

// Under `declaration`, the compiler must name each inferred type here, though the file imports none of their modules.
const inferred = `import * as made from "./made.ts"
export const all = { ...made }
`
const made = `import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors } from "weft/actors"
import { Client, PromiseClient } from "weft/client"
import { Route, Server } from "weft/server"
const Room = Actor.make("Room", { Post: Call.make({}) })
const topics = [Topic.make("lines", { event: Schema.String })]
export const Api = Contract.make("api", { topics, actors: [Actor.expose(Room, ["Post"])] })
export const route = Route.contract("/", Api, { topics: { lines: "public" }, actors: { Room: "public" } })
const Calls = Contract.make("calls", { calls: { Who: Call.make({ output: Schema.String }) } })
export const Merged = Contract.merge("all", [Api, Calls])
export const calls = { Who: async (_, context) => context.userId } satisfies Route.Handlers<typeof Calls, Route.Context<1>>
export const rules = { Room: { authorize: (_, asked) => asked.message === "Post" } } satisfies Route.ActorRules<typeof Api>
export const pass: Route.Middleware = (_, next) => next
export const rooms = Actors.layer(Room, { state: Schema.Number, initial: () => 0, on: { Post: () => Effect.void } })
export const server = Server.layer({ port: 0, routes: [route] })
export const clients = () => [Client.make(Api, { url: "" }), PromiseClient.make(Api, { url: "" })] as const
`

/** Writes the example, a page for its client, and `nodenext.json` and `bundler.json` for the compiler. */
export const writeExample = (folder: string, port: number): void => {
  mkdirSync(folder)
  const write = (file: string, text: string) => writeFileSync(join(folder, file), text)
  for (const { file, code } of samples) write(file, code.replaceAll(SAMPLE_PORT, String(port)))
  write("misuse.ts", misuse)
  write("made.ts", made)
  write("inferred.ts", inferred)
  write("index.html", '<script type="module" src="./client.ts"></script>')
  for (const [name, options] of Object.entries(resolutions)) {
    write(`${name}.json`, JSON.stringify({ compilerOptions: { ...shared, ...options }, include: ["*.ts"] }))
  }
}
