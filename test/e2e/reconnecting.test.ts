import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { transformWithOxc } from "vite"
import type { TestContext } from "vitest"
import { Contract } from "weft"
import { Route, SignInRefused } from "weft/server"
import type { WebSocket } from "ws"
import { sharedBrowser } from "../support/browser.ts"
import { bundle } from "../support/bundle.ts"
import { echo, steeredServer } from "../support/comeback.ts"
import { until } from "../support/livePair.ts"
import { root } from "../support/process.ts"
import { scratchFolder } from "../support/scratch.ts"
import { startServer } from "../support/server.ts"

const folder = scratchFolder("reconnecting")
const newPage = sharedBrowser()

/** Chromium on a page that runs `script`, from the server that its sockets reach. */
const visit = Effect.fnUntraced(function* (context: TestContext, script: string, onSocket = echo) {
  const { code } = yield* Effect.promise(() => bundle(folder, script))
  const server = yield* steeredServer(onSocket, ({ url }, response) =>
    url === "/main.js"
      ? response.setHeader("content-type", "text/javascript").end(code)
      : response.setHeader("content-type", "text/html").end('<script type="module" src="/main.js"></script>')
  )
  const page = yield* Effect.promise(() => newPage(context))
  yield* Effect.promise(() => page.goto(`http://${server.host}/`))
  const run = (source: string) => Effect.promise(() => page.evaluate(source))
  const sees = (source: string) => Effect.promise(() => page.waitForFunction(source, undefined, { polling: 10 }))
  const setOffline = (offline: boolean) => Effect.promise(() => page.context().setOffline(offline))
  return { server, run, sees, setOffline }
})

it.live("in Chromium, sends every kind of data in order, and reconnects at once when back online", (context) =>
  Effect.gen(function* () {
    const { server, run, sees, setOffline } = yield* visit(
      context,
      `import { ReconnectingSocket } from "weft/client"
      Math.random = () => 0.5
      window.socket = ReconnectingSocket.open({ url: "/live", minDelay: "1 hour", maxDelay: "1 hour" })
      window.heard = []
      window.uncaught = 0
      addEventListener("error", () => uncaught++)
      socket.on("message", () => { throw new Error("a faulty listener") })
      socket.on("message", ({ data }) => heard.push(data))`
    )
    yield* sees('socket.state === "open" && socket.native instanceof WebSocket')
    yield* run(`{
      const bytes = new TextEncoder().encode("abcd")
      for (const data of [new Blob(["blob"]), "text", bytes.buffer, bytes.subarray(1, 3)]) socket.send(data)
    }`)
    yield* sees("heard.length === 4 && uncaught === 4")
    const heard = yield* run(
      "Promise.all(heard.map(async (data) => data instanceof Blob ? [await data.text()] : data))"
    )
    expect(heard).toEqual([["blob"], "text", ["abcd"], ["bc"]])

    server.peers[0].terminate()
    yield* sees("socket.status.get().delayMillis > 60000")
    yield* Effect.andThen(setOffline(true), sees("!navigator.onLine"))
    yield* setOffline(false)
    yield* sees('socket.state === "open"')
    expect(server.paths).toEqual(["/live", "/live"])

    yield* run('socket.close(); dispatchEvent(new Event("online"))')
    expect(yield* run("socket.status.get()._tag")).toBe("Stopped")
  })
)

const welcome = (peer: WebSocket) =>
  void peer.once("message", () =>
    peer.send('{"jsonrpc":"2.0","id":1,"result":{"connection":"c","beatMillis":3600000}}')
  )

it.live("in Chromium, a change of network makes the typed client probe its connection", (context) =>
  Effect.gen(function* () {
    const script = `import { Contract } from "weft"
      import { PromiseClient } from "weft/client"
      window.client = PromiseClient.make(Contract.make("empty", { calls: {} }), { url: "/" })`
    const { server, run, sees } = yield* visit(context, script, welcome)
    yield* sees('client.status.get()._tag === "Connected"')
    yield* run('dispatchEvent(new Event("online"))')
    yield* until(() => server.peers.length === 2)
    expect(server.messages[1]).toContain("probe")
  })
)

it.live("in Chromium, the manual's CSRF recipe sends the current token in each URL and message", (context) =>
  Effect.gen(function* () {
    const manual = readFileSync(join(root, "docs/reconnecting-socket.md"), "utf8")
    const recipe = /\/\/ csrf\.ts\n([^]*?)```/.exec(manual)![1]
    const { code } = yield* Effect.promise(() => transformWithOxc(recipe, "csrf.ts"))
    const { server, run, sees } = yield* visit(context, `${code}\nwindow.chat = openWithCsrf("/chat?room=1")`)
    for (const token of [null, "a&b", "c"]) {
      if (token !== null) yield* run(`localStorage.setItem("csrf", "${token}"); chat.socket.reconnect()`)
      yield* sees('chat.socket.state === "open"')
      expect(yield* run("chat.send({ n: 1 }); chat.token()")).toBe(token)
    }
    yield* until(() => server.messages.length === 3)
    expect(server.paths).toEqual(["/chat?room=1", "/chat?room=1&csrf=a%26b", "/chat?room=1&csrf=c"])
    expect(server.messages).toEqual(['{"n":1}', '{"n":1,"csrf":"a&b"}', '{"n":1,"csrf":"c"}'])
  })
)

it.live("in Chromium, resolves a relative URL against the page's base, as the browser's WebSocket does", (context) =>
  Effect.gen(function* () {
    const { server, run, sees } = yield* visit(
      context,
      `import { ReconnectingSocket } from "weft/client"
      document.head.append(Object.assign(document.createElement("base"), { href: "/shop/" }))
      window.socket = ReconnectingSocket.open({ url: "live" })`
    )
    yield* sees('socket.state === "open"')
    yield* run('history.pushState(null, "", "/shop/orders/7"); socket.reconnect(); void new WebSocket("live")')
    yield* until(() => server.paths.length === 3)
    expect(server.paths).toEqual(Array(3).fill("/shop/live"))
  })
)

it.live("in Chromium, a stale cookie gives way to a valid token, and without one stops the client", (context) =>
  Effect.gen(function* () {
    const { server, run, sees } = yield* visit(
      context,
      `import { Contract } from "weft"
      import { PromiseClient } from "weft/client"
      document.cookie = "session=stale"
      window.connect = (url, token) => PromiseClient.make(Contract.make("empty", { calls: {} }), { url, token })`
    )
    const route = Route.contract("/", Contract.make("empty", { calls: {} }), {
      tokenCookie: "session",
      authenticate: ({ token }) =>
        token === "valid"
          ? Effect.succeed({ id: "ada", user: {} })
          : Effect.fail(new SignInRefused({ reason: "The session has ended." })),
      calls: {}
    })
    const { port } = yield* startServer({ routes: [route], origins: [`http://${server.host}`] })
    yield* run(`window.clients = ["valid", undefined].map((token) => connect("ws://127.0.0.1:${port}/", token)); 0`)
    yield* sees('clients.every(({ status }) => status.get()._tag !== "Connecting")')
    expect(yield* run("clients.map(({ status }) => status.get())")).toEqual([
      { _tag: "Connected" },
      { _tag: "Stopped", reason: "refused", message: expect.stringContaining("The session has ended.") }
    ])
    yield* run("clients[0].close()")
  })
)
