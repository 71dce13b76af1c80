// A real server for the tests of weft/react, and Chromium tabs whose traffic the tests can read.
import { execSync } from "node:child_process"
import { existsSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { build } from "esbuild"
import type { Page } from "playwright-core"
import { expect, type TestContext } from "vitest"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Route, Server, SignInRefused } from "weft/server"
import { App, Board, Cards, put, Rude, Write } from "./contract.ts"
import type { Probe } from "./page.tsx"
import type { Props } from "./scenes.tsx"

declare const page: Probe

const react18 = join(import.meta.dirname, "../fixtures/react18")

/** Bundles a file with React's development build, which is the one that has StrictMode's checks and warnings. */
export const bundleWith = async (major: 18 | 19, file: string, platform: "browser" | "node"): Promise<string> => {
  // npm writes this file last.
  if (major === 18 && !existsSync(join(react18, "node_modules/.package-lock.json"))) {
    execSync("npm ci --ignore-scripts --no-audit --no-fund", { cwd: react18 })
  }
  const older = Object.fromEntries(["react", "react-dom"].map((name) => [name, join(react18, "node_modules", name)]))
  const { outputFiles } = await build({
    entryPoints: [join(import.meta.dirname, file)],
    bundle: true,
    write: false,
    logLevel: "error",
    platform,
    conditions: ["weft-source"],
    alias: major === 18 ? older : {},
    define: { "process.env.NODE_ENV": '"development"' }
  })
  return outputFiles[0].text
}

/** Serves the contract, and a page with `script`. The token is the user's id. */
export const serve = async (context: TestContext, script: string, hub: Hub.MemoryOptions = {}) => {
  const gates = new Map<string, PromiseWithResolvers<void>>()
  const passes = (name: string) => Effect.promise(async () => gates.get(name)?.promise)
  const banned = new Set<string>()
  const mayRead = (key: string, { userId }: { userId: string }) =>
    Effect.map(passes(key), () => !banned.has(key) && !banned.has(userId))

  const route = Route.contract("/app", App, {
    authenticate: ({ token }) =>
      banned.has(token)
        ? Effect.fail(new SignInRefused({ reason: "Banned." }))
        : Effect.succeed({ id: token, user: {} }),
    http: true,
    calls: { Echo: ({ text }) => Effect.andThen(passes(text), text === "rude" ? new Rude() : Effect.succeed(text)) },
    topics: { lines: { authorize: mayRead }, cursors: { authorize: mayRead, showUserId: true } },
    jobs: { Write: "starter" },
    actors: {
      Board: {
        authorize: mayRead,
        views: {
          cards: {
            audience: ({ userId }) => userId,
            // A card whose id starts with @ is for that user alone.
            narrow: (cards, user) => cards.filter(({ id }) => !id.startsWith("@") || id === `@${user}`)
          }
        }
      }
    }
  })
  const boards = Actors.layer(Board, {
    state: Cards,
    initial: () => [],
    on: {
      // It stores capitals, so that a commit differs from its prediction.
      Put: ({ id, text }, self) =>
        Effect.andThen(
          passes(text),
          text === "rude" ? Effect.fail(new Rude()) : self.set(put(self.state, { id, text: text.toUpperCase() }))
        ),
      Set: ({ cards }, self) => self.set(cards)
    },
    views: { cards: (cards) => cards }
  })
  const writer = Jobs.layer(Write, {
    run: async function* (text) {
      for (const letter of text) {
        await gates.get(letter)?.promise
        yield letter
      }
      return text.length
    }
  })
  const site = { main: "<main></main>" }
  const server = await Server.start({
    port: 0,
    routes: [route],
    layer: Layer.provideMerge(Layer.merge(boards, writer), [Hub.layerMemoryWith(hub), ActorStore.layerMemory]),
    http: ({ url }, response) =>
      url === "/main.js"
        ? response.setHeader("content-type", "text/javascript; charset=utf-8").end(script)
        : response.setHeader("content-type", "text/html").end(`${site.main}<script src="/main.js"></script>`)
  })
  context.onTestFinished(() => {
    for (const gate of gates.values()) gate.resolve()
    return server.stop()
  })

  /** Holds up whatever has this key or text, until the returned function is called. */
  const hold = (name: string) => gates.set(name, Promise.withResolvers()).get(name)!.resolve
  const write = (key: string, id: string, text: string) => server.run(Actors.ask(Board, key).Put({ id, text }))
  return { server, route, site, banned, hold, write }
}

/** Opens the page. `problems` collects React's warnings and uncaught errors. */
export const openTab = async (tab: Page, port: number | undefined) => {
  const sent: Array<{ method: string; params: Record<string, unknown> }> = []
  const received: Array<string> = []
  const problems: Array<string> = []
  const sockets = { opened: 0, closed: 0 }
  tab.on("console", (message) => {
    if (message.type() === "error") problems.push(message.text())
  })
  tab.on("pageerror", (error) => problems.push(error.message))
  tab.on("websocket", (socket) => {
    sockets.opened++
    socket.on("close", () => sockets.closed++)
    socket.on("framesent", ({ payload }) => sent.push(JSON.parse(String(payload))))
    socket.on("framereceived", ({ payload }) => received.push(String(payload)))
  })
  await tab.goto(`http://127.0.0.1:${port}/`)
  return {
    tab,
    received,
    problems,
    sockets,
    /** The params of each request with this method. */
    requests: (method: string) => sent.filter((request) => request.method === method).map(({ params }) => params),
    show: (props: Props) => tab.evaluate((json) => page.show(JSON.parse(json)), JSON.stringify(props)),
    reads: (text: string) => expect.poll(() => tab.textContent("main"), { timeout: 20_000 }).toBe(text),
    /** Returns what has been rendered since it was last called, without StrictMode's repeats. */
    renders: async () => [...new Set(await tab.evaluate(() => page.renders.splice(0)))]
  }
}
