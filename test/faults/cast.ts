// The server and the clients of the network test, each keeping a record of what it did and saw.
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Call, Contract, type Member, Topic } from "weft"
import { Client } from "weft/client"
import { Route } from "weft/server"
import { type Fault, type OnFault, startRelay } from "../support/relay.ts"
import type { NamedTransport } from "../support/transports.ts"
import { EventCheck, type Made, type Published, type Run, STREAM_ITEMS } from "./checks.ts"

class Declined extends Schema.TaggedError<Declined>()("Declined", { run: Schema.Int }) {}

const input = Schema.Struct({ number: Schema.Int })
const Here = Schema.Struct({ client: Schema.Int, mood: Schema.Int })

export const Feed = Topic.make("feed", { event: Schema.String, history: { size: 1000, ttl: "1 hour" }, presence: Here })

const Faulty = Contract.make("faulty", {
  calls: {
    plain: Call.make({ input, output: Schema.Int, error: Declined }),
    idempotent: Call.make({ input, output: Schema.Int, error: Declined, idempotent: true }),
    stream: Call.stream({ input, output: Schema.Int })
  },
  topics: [Feed]
})

/** Its handlers note each run in `runs`, under the client that signed in. */
export const recordingRoute = (runs: Array<Array<Run>>) => {
  type Caller = { readonly user: number; readonly connectionId: string }
  const note = (number: number, { user, connectionId }: Caller) =>
    runs[user].push({ number, connection: connectionId }) - 1
  const answer = ({ number }: typeof input.Type, caller: Caller) => {
    const run = note(number, caller)
    const outcome = number % 7 === 0 ? Effect.fail(new Declined({ run })) : Effect.succeed(run)
    return number % 3 === 0 ? Effect.delay(outcome, 2) : outcome
  }
  return Route.contract("/", Faulty, {
    http: true,
    // Quick to notice a black hole. A busy machine may cause false alarms, which are only more cuts.
    beatInterval: 500,
    pingInterval: 500,
    pongTimeout: 1000,
    closeTimeout: 500,
    // Smaller than a replay, so that catching up has to pause.
    sendBufferBytes: 16_384,
    maxOutboxBytes: 32_768,
    authenticate: ({ token }: { readonly token: string | undefined }) =>
      Effect.succeed({ id: `${token}`, user: Number(token) }),
    calls: {
      plain: answer,
      idempotent: answer,
      stream: ({ number }, caller) => {
        note(number, caller)
        return Stream.range(0, STREAM_ITEMS - 1)
      }
    },
    topics: { feed: "public" }
  })
}

/** A source of whole numbers below a bound, the same for the same seed. */
export const dice = (seed: string) => {
  const random = Effect.runSync(Random.withSeed(Effect.service(Random.Random), seed))
  return (bound: number) => Math.floor(random.nextDoubleUnsafe() * bound)
}

// Every connection is doomed within 150 kB, and a client has over 2 MB to read: that sets the least number of cuts.
const doom = (roll: (bound: number) => number) => (): Array<Fault> => {
  const place = (): Pick<Fault, "direction" | "afterBytes"> =>
    roll(3) === 0
      ? { direction: "up", afterBytes: roll(3000) }
      : { direction: "down", afterBytes: roll(roll(4) === 0 ? 1500 : 150_000) }
  const odds = roll(20)
  const kind = odds < 1 ? "black hole" : odds < 4 ? "strand" : odds < 12 ? "reset" : "end"
  const faults: Array<Fault> = [
    { kind, ...place() },
    { kind, direction: "down", afterBytes: 150_000 }
  ]
  if (roll(3) === 0) faults.push({ kind: "stall", ...place(), millis: roll(roll(10) === 0 ? 1500 : 150) })
  return faults
}

export interface Stage {
  readonly seed: string
  readonly port: number
  readonly transport: NamedTransport
  readonly published: Published
  readonly onFault: OnFault
}

/** A client that follows the feed through a relay of its own, until the scope closes. */
export const startFollower = Effect.fnUntraced(function* (stage: Stage, index: number) {
  const scope = yield* Effect.scope
  const relay = yield* startRelay(stage.port, doom(dice(`${stage.seed} faults ${index}`)), stage.onFault)
  const roll = dice(`${stage.seed} calls ${index}`)
  const readsSlowly = index % 10 === 9
  const client = yield* Client.make(Faulty, {
    url: `ws://127.0.0.1:${relay.port}/`,
    transport: stage.transport.make(),
    token: String(index),
    minDelay: 5,
    maxDelay: 40,
    connectTimeout: 2000,
    callTimeout: Infinity,
    streamCredit: 8,
    maxUnreadEvents: readsSlowly ? 64 : Infinity
  })
  const events = new EventCheck(stage.published, readsSlowly)
  const calls: Array<Made> = []
  const view = { members: [] as ReadonlyArray<Member<typeof Here.Type>>, mood: 0, failures: [] as Array<unknown> }
  const start = <E>(effect: Effect.Effect<unknown, E>) =>
    effect.pipe(
      Effect.catch((error) => Effect.sync(() => view.failures.push(error))),
      Effect.forkIn(scope, { startImmediately: true })
    )

  yield* start(
    Stream.runForEachArray(client.subscribe(Feed, "all", { presence: { client: index, mood: 0 } }), (items) => {
      for (const item of items) {
        if (item._tag === "Presence") view.members = item.members
        events.see(item)
      }
      return readsSlowly ? Effect.sleep(20) : Effect.void
    })
  )

  const call = (kind: Made["kind"], timeout?: number) => {
    const made: Made = { number: calls.length, kind, hasDeadline: timeout !== undefined }
    calls.push(made)
    const args = [{ number: made.number }, { timeout }] as const
    const items: Array<number> = (made.items = [])
    const work: Effect.Effect<unknown, { readonly _tag: string; readonly run?: number }> =
      kind === "stream"
        ? Stream.runForEach(client.calls.stream(...args), (item) => Effect.sync(() => items.push(item)))
        : Effect.map(client.calls[kind](...args), (run) => (made.run = run))
    return start(
      Effect.match(work, {
        onSuccess: () => (made.outcome = "Success"),
        onFailure: ({ _tag, run }) => Object.assign(made, { outcome: _tag, run })
      })
    )
  }

  /** Now and then makes a burst of calls, or changes its presence. It waits for neither. */
  const act = Effect.gen(function* () {
    if (roll(40) === 0) yield* start(client.track(Feed, "all", { client: index, mood: ++view.mood }))
    for (let burst = roll(8) === 0 ? 1 + roll(6) : 0; burst > 0; burst--) {
      const kind = roll(12) === 0 ? "stream" : roll(2) === 0 ? "plain" : "idempotent"
      yield* call(kind, roll(4) === 0 ? 1 + roll(100) : undefined)
    }
  })
  return { index, relay, client, events, calls, view, call, act }
})
