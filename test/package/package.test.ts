import { mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync } from "node:fs"
import { homedir, tmpdir } from "node:os"
import { join, relative } from "node:path"
import { afterAll, beforeAll, beforeEach, describe, expect, it, type TestContext } from "vitest"
import { freePort } from "../../scripts/freePort.ts"
import { root } from "../support/process.ts"
import { lacking, requireProgram } from "../support/programs.ts"
import { printed, writeExample } from "./example.ts"
import { commit, findNode20, install, manifest, pack, run, serving, snapshot, start } from "./install.ts"

const folder = realpathSync(mkdtempSync(join(tmpdir(), "weft-package-")))
const apps = { "npm pack": join(folder, "packed"), "a git URL": join(folder, "cloned") }
const nodes = { 20: findNode20(), 24: process.execPath }
const nodeOf = (major: 20 | 24, context: TestContext) => nodes[major] ?? lacking(context, "Node 20.19 or a later 20")
const app = apps["npm pack"]
let tarball: string

const optionalPeers = Object.keys(manifest.peerDependenciesMeta)
const tool = (name: string) => join(root, "node_modules/.bin", name)
const weft = (app: string) => join(app, "node_modules/.bin/weft")
const evaluate = (source: string, node: string) => run(app, [node, "--input-type=module", "--eval", source])

const filesOf = (app: string): Record<string, string> => {
  const top = join(app, "node_modules/weft")
  const entries = readdirSync(top, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
  const paths = entries.map((entry) => join(entry.parentPath, entry.name))
  return Object.fromEntries(paths.map((path) => [relative(top, path), readFileSync(path, "utf8")]))
}

beforeAll(async () => {
  const fromGit = async () => install(apps["a git URL"], await commit(await snapshot(join(folder, "repository"))))
  const fromTarball = async () => {
    tarball = await pack(await snapshot(join(folder, "source")))
    await install(app, tarball)
  }
  // Neither may still be writing when the folder is removed.
  const installs = [fromGit(), fromTarball()]
  await Promise.allSettled(installs)
  await Promise.all(installs)
  // npm brings redis along, as a peer of @effect/platform-node. Other package managers need not.
  for (const app of Object.values(apps)) rmSync(join(app, "node_modules/redis"), { recursive: true, force: true })
}, 600_000)

afterAll(() => rmSync(folder, { recursive: true, force: true }))

describe.concurrent("the package", () => {
  it.for([20, 24] as const)("is tried on Node %i", async (major, context) => {
    expect(await run(app, ["node", "--version"], nodeOf(major, context))).toMatch(`v${major}.`)
  })

  it("has the same files from a git URL as from npm pack", () => {
    expect(Object.keys(filesOf(apps["a git URL"])).sort()).toEqual(Object.keys(filesOf(app)).sort())
  })

  it("holds the libraries, the command and the manual, and no tests", () => {
    const wanted =
      /^((dist\/)?(libs\/\w+|apps\/cli)\/src\/.*|dist\/native\/linux-\w+\.node|docs\/[\w.-]+|package\.json|README\.md|LICENSE)$/
    expect(Object.keys(filesOf(app)).filter((path) => !wanted.test(path) || path.includes(".test."))).toEqual([])
  })

  it("names no registry, and no folder of the machine that built it", async () => {
    const registry = new URL(await run(app, ["npm", "config", "get", "registry"])).host
    const local = [registry, ...[root, folder, homedir()].map((path) => `${path}/`)]
    const files = Object.values(apps).flatMap((app) => Object.entries(filesOf(app)))
    const telling = files.filter(([, text]) => local.some((name) => text.includes(name)))
    expect(telling.map(([path]) => path)).toEqual([])
  })

  it("passes publint", async () => {
    expect(await run(app, [tool("publint"), "run", tarball, "--strict"], nodes[24])).not.toMatch(/Errors|Warnings/)
  })

  it("has types that resolve for ES modules and bundlers", async () => {
    const command = [tool("attw"), tarball, "--profile", "esm-only", "--no-definitely-typed"]
    expect(await run(app, command, nodes[24])).toContain("weft/server")
  })

  it("imports every entry point but weft/react on Node 20 without the optional peers", async (context) => {
    const entries = Object.keys(manifest.exports).filter((entry) => !/^\.\/(package\.json$|types\/)/.test(entry))
    const names = [...entries.map((entry) => join("weft", entry)), ...optionalPeers]
    const source = `for (const name of ${JSON.stringify(names)})
      console.log(await import(name).then(() => "loaded", (error) => error.code + " " + name))`
    expect((await evaluate(source, nodeOf(20, context))).trim().split("\n")).toEqual([
      ...entries.map((entry) => (entry === "./react" ? "ERR_MODULE_NOT_FOUND weft/react" : "loaded")),
      ...optionalPeers.map((name) => `ERR_MODULE_NOT_FOUND ${name}`)
    ])
  })

  it("names a missing optional peer with the command that installs it", async (context) => {
    const source = `
      import * as Effect from "effect/Effect"
      import * as Layer from "effect/Layer"
      import { ActorStore } from "weft/actors"
      import { ActorCluster } from "weft/cluster"
      import { RedisHub } from "weft/redis"
      const url = "postgres://127.0.0.1:${await freePort()}/weft"
      for (const layer of [
        RedisHub.layer({ url: "redis://127.0.0.1:${await freePort()}" }),
        ActorStore.layerSqlite({ path: "actors.sqlite" }),
        ActorStore.layerPostgres({ url }),
        ActorCluster.layer({ url, port: ${await freePort()} })
      ]) console.log((await Effect.runPromise(Effect.flip(Effect.scoped(Layer.build(layer))))).message)`
    const lines = (await evaluate(source, nodeOf(20, context))).trim().split("\n")
    expect(lines.map((line) => /Run: npm install (\S+)$/.exec(line)?.[1] ?? line)).toEqual([
      "redis",
      "@effect/sql-sqlite-node",
      "@effect/sql-pg",
      "@effect/sql-pg"
    ])
  })

  it("shows help without loading the libraries, a driver or all of Effect", async () => {
    const spy = `import { registerHooks } from "node:module"
      registerHooks({ load: (url, context, next) => (console.error(url), next(url, context)) })`
    const command = [nodes[24], "--import", `data:text/javascript,${encodeURIComponent(spy)}`, weft(app), "--help"]
    const { stdout, stderr } = await start(app, command)
    expect(stdout).toContain("serve")
    expect(stderr).toContain("/effect/dist/cli/Command.js")
    const heavy = /\/weft\/dist\/libs\/|\/node_modules\/(jose|undici|ws|@redis)\/|\/(effect|platform-node)\/dist\/index/
    expect(stderr.split("\n").filter((url) => heavy.test(url))).toEqual([])
  })
})

describe.concurrent.for([
  { major: 20, from: "a git URL" },
  { major: 20, from: "npm pack" },
  { major: 24, from: "a git URL" },
  { major: 24, from: "npm pack" }
] as const)("on Node $major, installed from $from", ({ major, from }) => {
  const example = join(apps[from], `example-${major}`)
  const there = (...command: Array<string>) => run(example, command, nodes[major])
  const launch = (...command: Array<string>) => start(example, command, nodes[major])
  let port: number
  beforeEach((context) => void nodeOf(major, context))
  beforeAll(async () => writeExample(example, (port = await freePort())))

  it("the README's example compiles under nodenext, and runs", async (context) => {
    expect(await there(tool("tsc"), "-p", "nodenext.json")).toBe("")
    const [server, client] =
      major === 20 ? [["out/server.js"], ["--experimental-websocket", "out/client.js"]] : [["server.ts"], ["client.ts"]]
    await serving(launch("node", ...server), `http://127.0.0.1:${port}`, context)
    expect(await there("node", ...client)).toBe(printed)
  })

  it.runIf(process.platform === "linux")("a server runs on the native loop", async (context) => {
    requireProgram(context, "cc")
    const source = `
      import * as Effect from "effect/Effect"
      import * as Stream from "effect/Stream"
      import { Route, Server } from "weft/server"
      import { Socket } from "weft/socket"
      const handler = (connection) => Stream.runForEach(connection.messages, connection.send)
      const server = await Server.start({ port: 0, routes: [Route.raw("/", { handler })] })
      const ask = (connection) => Effect.andThen(connection.send("echoed"), connection.receive)
      const reply = await Effect.runPromise(Effect.scoped(Effect.flatMap(Socket.connect(server.url), ask)))
      console.log(server.io, reply.value)
      await server.stop()`
    expect(await there("node", "--input-type=module", "--eval", source)).toMatch(/^native echoed$/m)
  })

  it("the README's example type-checks under bundler resolution", async () => {
    expect(await there(tool("tsc"), "-p", "bundler.json")).toBe("")
  })

  it("Vite bundles the README's client, with nothing from Node", async () => {
    const { stderr } = await launch(tool("vite"), "build")
    expect(stderr).not.toContain("externalized")
    const assets = join(example, "dist/assets")
    const code = readdirSync(assets).map((file) => readFileSync(join(assets, file), "utf8"))
    expect(code.join()).toContain("new WebSocket(")
  })

  it("weft serve hands a backend's event to weft subscribe", async (context) => {
    const host = `127.0.0.1:${await freePort()}`
    const server = launch(weft(apps[from]), "serve", "--port", host.split(":")[1])
    await serving(server, `http://${host}/healthz`, context)
    const body = JSON.stringify({ key: "news", value: "hello" })
    const headers = { "content-type": "application/json" }
    expect((await fetch(`http://${host}/publish`, { method: "POST", headers, body })).status).toBe(200)
    const subscribe = ["subscribe", `ws://${host}`, "events", "news", "--last", "1", "--count", "1"]
    expect(await there(weft(apps[from]), ...subscribe)).toContain('"hello"')
  })
})
