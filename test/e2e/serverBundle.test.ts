// Servers bundled by esbuild from the built package, in a project that has only the packages that it names.
import { build } from "esbuild"
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { afterAll, expect, it, type TestContext } from "vitest"
import { PromiseClient } from "weft/client"
import { Actor, Call, Contract } from "weft"
import * as Schema from "effect/Schema"
import { freePort } from "../../scripts/freePort.ts"
import { NodeProcess, root } from "../support/process.ts"

// Outside the repository, whose own packages would be found.
const folder = mkdtempSync(join(tmpdir(), "weft-bundle-"))
afterAll(() => rmSync(folder, { recursive: true, force: true }))
const formats = ["esm", "cjs"] as const

/** Bundles `server.ts`, and runs the result where no package can be found. */
const start = async (
  context: TestContext,
  format: (typeof formats)[number],
  drivers: ReadonlyArray<string>,
  files: Record<string, string>
): Promise<NodeProcess> => {
  const project = join(folder, `${format}-${drivers.length}`)
  // A copy, since from a link esbuild would find the drivers that the repository has.
  for (const path of ["package.json", "dist/libs"]) {
    const filter = (source: string) => !/\.(map|ts)$/.test(source)
    cpSync(join(root, path), join(project, "node_modules/weft", path), { recursive: true, filter })
  }
  for (const name of ["effect", "@effect/platform-node", "jose", ...drivers]) {
    const link = join(project, "node_modules", name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(realpathSync(join(root, "node_modules", name)), link)
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text)
  const outfile = `${project}.${format === "esm" ? "mjs" : "cjs"}`
  const entryPoints = [join(project, "server.ts")]
  const { warnings } = await build({ entryPoints, outfile, format, bundle: true, platform: "node", logLevel: "silent" })
  expect(warnings).toEqual([])
  // A bundle has no native loop, so one that was forced would stop it from starting.
  const child = new NodeProcess([outfile], { WEFT_IO: "" }, folder)
  context.onTestFinished(async () => {
    await child.stop()
  })
  return child
}

const sample = (name: string): string =>
  new RegExp(`^// ${name}\\n[^]*?(?=^\`\`\`)`, "m").exec(readFileSync(join(root, "README.md"), "utf8"))![0]

it.for(formats)("the README's server runs as one %s file, with no optional peer installed", async (format, context) => {
  const port = await freePort()
  const files = { "contract.ts": sample("contract.ts"), "server.ts": sample("server.ts").replace("8080", `${port}`) }
  const server = await start(context, format, [], files)
  const Post = Call.make({ input: Schema.Struct({ text: Schema.String }) })
  const Room = Actor.make("Room", { Post })
  const Chat = Contract.make("chat", { actors: [Actor.expose(Room, ["Post"])] })
  const chat = PromiseClient.make(Chat, { url: `ws://127.0.0.1:${port}/chat` })
  context.onTestFinished(() => chat.close())
  const posted = chat
    .actor(Room, "lobby")
    .Post({ text: "hello" })
    .then(() => "posted")
  expect(await Promise.race([posted, server.exited.then(() => server.output)])).toBe("posted")
})

it.for(formats)(
  "a bundle in %s holds the driver that is installed, and names the one that is not",
  async (format, context) => {
    const child = await start(context, format, ["@effect/sql-sqlite-node"], {
      "server.ts": `
      import * as Effect from "effect/Effect"
      import * as Layer from "effect/Layer"
      import { ActorStore } from "weft/actors"
      const open = (layer) =>
        Effect.runPromise(Effect.scoped(Layer.build(layer))).then(() => "opened", (error) => error.message).then(console.log)
      open(ActorStore.layerSqlite({ path: "${format}.db" })).then(() => open(ActorStore.layerPostgres({ url: "" })))`
    })
    await child.exited
    expect(child.stdout).toBe("opened\nThis database needs a driver. Run: npm install @effect/sql-pg\n")
  }
)
