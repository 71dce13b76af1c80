// Plays the clients' half of a conversation to today's servers, with none of weft's client code.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as TestClock from "effect/testing/TestClock"
import { EventEmitter, once } from "node:events"
import { connect } from "node:net"
import { createInterface } from "node:readline"
import { Readable } from "node:stream"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Server } from "weft/server"
import { WebSocket } from "ws"
import { startReference } from "../support/process.ts"
import { account, makeLossy, SignLive, signs } from "./account.ts"
import { Bindings, type Step, stepsOf } from "./conversation.ts"
import { guarded, TaskLive } from "./guarded.ts"
import { diaries, Diary } from "./program.ts"
import { versioned } from "./versioned.ts"

/** One connection. `heard` holds its messages, and lines such as "closed 1001" for all else that befalls it. */
class Caller {
  readonly send: (data: string | Buffer) => void
  readonly end: () => void
  readonly heard: Array<unknown> = []
  private readonly changes = new EventEmitter()

  /** A client ignores the notifications that are not `known` to it. */
  constructor(url: URL, options: URLSearchParams, known: (method: string) => boolean) {
    const hear = (item: unknown) => this.changes.emit("change", this.heard.push(item))
    const receive = (text: string) => {
      const message = JSON.parse(text)
      if (message.method === undefined || "id" in message || known(message.method)) hear(message)
    }
    if (url.protocol === "tcp:") {
      const socket = connect(Number(url.port), url.hostname, () => hear("accepted"))
      createInterface({ input: socket }).on("line", receive).on("error", hear)
      this.send = (data) => socket.write(`${data.toString()}\n`)
      this.end = () => socket.destroy()
      return
    }
    if (url.protocol === "http:") {
      const leaving = new AbortController()
      this.send = (body) => void post(url, options, body.toString(), leaving.signal, { hear, receive }).catch(hear)
      this.end = () => leaving.abort()
      return
    }
    const headers = options.has("bearer") ? { authorization: `Bearer ${options.get("bearer")}` } : {}
    const socket = new WebSocket(url, options.getAll("protocol"), { headers })
    socket.on("open", () => hear(`accepted ${socket.protocol}`.trim()))
    socket.on("unexpected-response", (_, { statusCode }) => hear(`refused ${statusCode}`))
    socket.on("message", (data: Buffer, isBinary) => (isBinary ? hear("binary") : receive(data.toString())))
    socket.on("close", (code) => hear(`closed ${code}`)).on("error", hear)
    this.send = (data) => socket.send(data)
    this.end = () => socket.terminate()
  }

  async waitFor(count: number): Promise<void> {
    const signal = AbortSignal.timeout(30_000)
    while (this.heard.length < count) await once(this.changes, "change", { signal })
  }
}

/** Sends one POST. Its status and type are heard first, then each message of its body, and last "ended". */
const post = async (
  url: URL,
  options: URLSearchParams,
  body: string,
  signal: AbortSignal,
  { hear, receive }: Record<"hear" | "receive", (text: string) => unknown>
): Promise<void> => {
  const headers = { "content-type": "application/json", ...Object.fromEntries(options) }
  const response = await fetch(url, { method: "POST", headers, body, signal })
  const [type] = (response.headers.get("content-type") ?? "").split(";")
  hear(`answered ${response.status} ${type}`.trim())
  if (type === "text/event-stream") {
    for await (const line of createInterface({ input: Readable.fromWeb(response.body as never) }))
      if (line.startsWith("data:")) receive(line.slice("data:".length))
  } else if (type !== "") receive(await response.text())
  hear("ended")
}

interface Stage {
  readonly urls: Record<string, string>
  readonly pass: (millis: number) => Promise<unknown>
  readonly stop: () => void
}

const perform = async (text: string, { urls, pass, stop }: Stage): Promise<string> => {
  const [steps, lines] = [stepsOf(text), text.split("\n")]
  const isDraft = steps.some(({ verb, rest }) => verb === "<" && rest === "")
  const callers = new Map<string, Caller>()
  const bindings = new Bindings()

  const take = async ({ who, verb, rest, line }: Step, index: number): Promise<unknown> => {
    const caller = callers.get(who)!
    if (verb === "passes") return pass(Number(rest))
    if (verb === "stops") return stop()
    if (verb === ">") return caller.send(bindings.fill(rest))
    if (verb === "bytes") return caller.send(Buffer.from(rest, "hex"))
    if (verb === "spaces") return caller.send(" ".repeat(Number(rest)))
    if (verb === "opens") {
      const [place, query] = rest.split(" ")
      const known = (method: string) => isDraft || text.includes(`"method":"${method}"`)
      return callers.set(who, new Caller(new URL(urls[place]), new URLSearchParams(query), known))
    }
    if (verb === "leaves") {
      if (caller.heard.length > 0) throw new Error(`It was also sent ${JSON.stringify(caller.heard)}`)
      callers.delete(who)
      return caller.end()
    }
    const count = steps[index + 1]?.verb === "&" ? 2 : 1
    await caller.waitFor(count)
    if (rest === "" && verb !== "is") return (lines[line - 1] += ` ${bindings.record(caller.heard.shift())}`)
    const recorded: unknown = verb === "is" ? rest : JSON.parse(rest)
    const next = caller.heard.slice(0, count)
    const found = next.findIndex((item) => bindings.compare(recorded, item) === undefined)
    if (found < 0) throw new Error(`It differs at ${bindings.compare(recorded, next[0])}: ${JSON.stringify(next)}`)
    return caller.heard.splice(found, 1)
  }

  try {
    for (const [index, step] of steps.entries()) {
      await take(step, index).catch((cause: Error) => {
        const why = cause.name === "AbortError" ? "It never came." : cause.message
        throw new Error(`Line ${step.line}: ${lines[step.line - 1]}\n${why}`)
      })
    }
    return lines.join("\n")
  } finally {
    for (const caller of callers.values()) caller.end()
  }
}

/** Throws at the first line that no longer holds. Gives the conversation, with any blank answers filled in. */
export const play = async (text: string): Promise<string> => {
  const reference = await startReference({ TCP_PORT: "0" })
  const program = Effect.gen(function* () {
    const { hub, route } = makeLossy()
    const lossy = yield* Effect.provide(Server.make({ port: 0, routes: [route] }), yield* Layer.build(hub))
    const accounts = yield* Server.make({ port: 0, routes: [account, signs, guarded, versioned] })
    const run = Effect.runPromiseWith(yield* Effect.context())
    const stage: Stage = {
      urls: {
        typed: `${reference.url}/typed`,
        tcp: `tcp://${/Serving lines on (\S+)/.exec(reference.server.stdout)![1]}`,
        account: `${accounts.url}/account`,
        private: `${reference.url}/private`,
        guarded: `${accounts.url}/guarded`,
        typedHttp: `${reference.url.replace("ws", "http")}/typed`,
        privateHttp: `${reference.url.replace("ws", "http")}/private`,
        versioned: `${accounts.url}/versioned`,
        versionedHttp: `${accounts.url.replace("ws", "http")}/versioned`,
        signs: `${accounts.url}/signs`,
        lossy: `${lossy.url}/lossy`
      },
      pass: (millis) => run(TestClock.adjust(millis)),
      stop: () => void reference.server.stop("SIGTERM")
    }
    return yield* Effect.promise(() => perform(text, stage))
  })
  const services = Layer.provideMerge(Layer.mergeAll(diaries(Diary), SignLive, TaskLive), [
    Hub.layerMemory,
    ActorStore.layerMemory
  ]).pipe(Layer.provideMerge([TestClock.layer(), Logger.layer([])]))
  return Effect.runPromise(Effect.provide(Effect.scoped(program), services)).finally(() => reference.server.stop())
}
