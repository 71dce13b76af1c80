// A route with `http: true`, and plain HTTP clients for it.
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { type RequestDenied, Route, SignInRefused } from "weft/server"

export const News = Topic.make("news", { event: Schema.String, history: { size: 10 }, presence: Schema.String })

const Tally = Actor.make(
  "Tally",
  { Add: Call.make({ input: Schema.Struct({ n: Schema.Int }), output: Schema.Int }) },
  { views: { total: Schema.Int } }
)

const Shop = Contract.make("shop", {
  calls: {
    Echo: Call.make({ input: Schema.Struct({ text: Schema.String }), output: Schema.String }),
    Who: Call.make({ output: Schema.String, idempotent: true }),
    Hold: Call.make({ concurrent: true }),
    Count: Call.stream({ input: Schema.Struct({ to: Schema.Int, pad: Schema.Int }), output: Schema.String })
  },
  topics: [News],
  actors: [Actor.expose(Tally, ["Add"], { views: ["total"] })]
})

const TallyLive = Actors.layer(Tally, {
  state: Schema.Int,
  initial: () => 0,
  on: { Add: ({ n }, self) => Effect.as(self.set(self.state + n), self.state + n) },
  views: { total: (total) => total }
})

/** The shop's services on this hub. */
export const shopOn = <R>(hub: Layer.Layer<Hub.Hub, never, R>) =>
  Layer.provideMerge(TallyLive, [hub, ActorStore.layerMemory])

export const shopServices = shopOn(Hub.layerMemory)

export interface ShopOptions extends Route.Options {
  readonly maxRequestsPerSecond?: number
  readonly maxRequestBurst?: number
  readonly maxFailedSignIns?: number
  readonly onConnect?: (context: Route.Context) => Promise<void>
  readonly use?: ReadonlyArray<
    <A, E, R>(request: { method: string }, next: Effect.Effect<A, E, R>) => Effect.Effect<A, E | RequestDenied, R>
  >
  readonly handshake?: Route.Hook<unknown, never>
}

/** Returns a public route at /shop, one at /members that takes any token but "bad" and "down", and what they have seen. */
export const makeShop = (options: ShopOptions = {}) => {
  const hold = { started: Latch.makeUnsafe(), release: Latch.makeUnsafe(), ended: Latch.makeUnsafe() }
  const seen = { holds: [] as Array<string>, items: 0, tokens: 0 }
  const shared = {
    ...options,
    http: true,
    calls: {
      Echo: ({ text }: { text: string }) => Effect.succeed(text),
      Who: (_: unknown, context: { request: { method: string }; userId?: string }) =>
        Effect.succeed(`${context.userId ?? "nobody"} by ${context.request.method}`),
      Hold: () =>
        Effect.onExit(Effect.andThen(hold.started.open, hold.release.await), ({ _tag }) => {
          seen.holds.push(_tag === "Success" ? "finished" : "cancelled")
          return hold.ended.open
        }),
      Count: ({ to, pad }: { to: number; pad: number }) =>
        Stream.map(Stream.range(1, to, 1), (n) => `${(seen.items = n)}`.padEnd(pad))
    },
    topics: { news: "public" },
    actors: { Tally: "public" }
  } as const
  const members = Route.contract("/members", Shop, {
    tokenCookie: "session",
    authenticate: ({ token }) =>
      Effect.gen(function* () {
        seen.tokens++
        if (token === "bad") return yield* new SignInRefused({ reason: "Not you." })
        if (token === "down") return yield* Effect.fail("no database")
        return { id: token, user: token, expiresAt: token === "brief" ? 5000 : undefined }
      }),
    ...shared
  })
  return { routes: [Route.contract("/shop", Shop, shared), members] as const, hold, seen }
}

export const rpc = (id: number | undefined, method: string, params?: object, meta?: object) => ({
  jsonrpc: "2.0",
  id,
  method,
  params,
  meta
})

type Headers = Record<string, string>

/** Sends a POST, which ends with the scope. `body` is sent as JSON unless it is text or bytes. */
const send = (url: string, body: unknown, headers: Headers, method = "POST") =>
  Effect.gen(function* () {
    const abort = new AbortController()
    yield* Effect.addFinalizer(() => Effect.sync(() => abort.abort()))
    const response = yield* Effect.promise(() =>
      fetch(url.replace(/^ws/, "http"), {
        method,
        signal: abort.signal,
        headers: { "content-type": "application/json", ...headers },
        body: typeof body === "string" || Buffer.isBuffer(body) ? (body as string) : JSON.stringify(body)
      })
    )
    return { response, status: response.status, headers: Object.fromEntries(response.headers), abort }
  })

/** Returns the whole response. `json` is its body, parsed. */
export const post = (url: string, body: unknown, headers: Headers = {}, method?: string) =>
  Effect.gen(function* () {
    const { response, status, headers: got } = yield* send(url, body, headers, method)
    const text = yield* Effect.promise(() => response.text())
    return { status, headers: got, json: got["content-type"] === "application/json" ? JSON.parse(text) : text }
  }).pipe(Effect.scoped)

/** Opens an event stream. `next` gives an event's data parsed, a comment as it is, and undefined at the end. */
export const openEvents = Effect.fnUntraced(function* (url: string, body: unknown, headers: Headers = {}) {
  const opened = yield* send(url, body, { accept: "text/event-stream", ...headers })
  const reader = opened.response.body!.pipeThrough(new TextDecoderStream()).getReader()
  let text = ""
  const take = async () => {
    while (!text.includes("\n\n")) {
      const { done, value } = await reader.read()
      if (done) return undefined
      text += value
    }
    const event = text.slice(0, text.indexOf("\n\n"))
    text = text.slice(event.length + 2)
    return event.startsWith("data: ") ? JSON.parse(event.slice(6)) : event
  }
  const rest = Effect.promise(async () => {
    const events = []
    for (let event; (event = await take()) !== undefined;) events.push(event)
    return events
  })
  return { ...opened, next: Effect.promise(take), rest }
})

/** The head of a POST, for a raw socket. */
export const postHead = (path: string, headers: Record<string, string | number>): string => {
  const lines = Object.entries({ Host: "localhost", "Content-Type": "application/json", ...headers })
  return `POST ${path} HTTP/1.1\r\n${lines.map(([name, value]) => `${name}: ${value}\r\n`).join("")}\r\n`
}

/** A whole POST, for a raw socket. */
export const postText = (path: string, body: object, headers: Headers = {}): string => {
  const json = JSON.stringify(body)
  return postHead(path, { "Content-Length": Buffer.byteLength(json), ...headers }) + json
}
