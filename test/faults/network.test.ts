// The real server and typed clients, with a bad network between them. WEFT_SEEDS=a,b,c runs other schedules.
import { it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberDiagnostics from "effect/FiberDiagnostics"
import * as Scope from "effect/Scope"
import { expect, vi } from "vitest"
import { Hub } from "weft/hub"
import { counts } from "#hub"
import { withLogs } from "../support/logs.ts"
import { type OnFault, placeOf } from "../support/relay.ts"
import { startServer } from "../support/server.ts"
import { type NamedTransport, transports } from "../support/transports.ts"
import { dice, Feed, recordingRoute, startFollower } from "./cast.ts"
import { checkCalls, type Run } from "./checks.ts"

const CLIENTS = 50
const EVENTS = 20_000
const BATCH = 100
/** One client is offline while the offset is between these, within each 4,000: for longer than history lasts. */
const NAP = { every: 4000, from: 1000, to: 2500 }

/** Waits for assertions to hold. The deadline is there only to show which one never did. */
const eventually = (assertions: () => void) =>
  Effect.promise(() => vi.waitFor(assertions, { interval: 2, timeout: 40_000 }))

const prove = Effect.fnUntraced(function* (
  seed: string,
  transport: NamedTransport,
  serverFibers: FiberDiagnostics.FiberDiagnostics
) {
  const hub = yield* Hub.Hub
  const runs = Array.from({ length: CLIENTS }, (): Array<Run> => [])
  const server = yield* Effect.withSupervisor(startServer({ routes: [recordingRoute(runs)] }), serverFibers)
  const fiberCount = () => FiberDiagnostics.snapshotUnsafe(serverFibers).length
  const idleFibers = fiberCount()

  const figures: Record<string, number> = {}
  const count = (name: string, more = 1) => (figures[name] = (figures[name] ?? 0) + more)
  const onFault: OnFault = ({ kind }, passed) => {
    count(`faults: ${kind}`)
    if (kind === "stall" || kind === "black hole") return
    count("cuts")
    if (transport.name === "WebSocket") count(`cuts ${placeOf(passed)}`)
  }
  const values: Array<string> = []
  const stage = { seed, transport, port: server.port, published: { values, historySize: Feed.history.size }, onFault }
  const [stayer, leavers] = [yield* Scope.fork(yield* Effect.scope), yield* Scope.fork(yield* Effect.scope)]
  const followers = yield* Effect.forEach(runs, (_, index) =>
    Scope.provide(startFollower(stage, index), index === 0 ? stayer : leavers)
  )
  yield* eventually(() => expect(followers.filter(({ events }) => events.epoch === undefined).length).toBe(0))

  const roll = dice(`${seed} events`)
  while (values.length < EVENTS) {
    const napper = followers[Math.floor(values.length / NAP.every)]
    if (values.length % NAP.every === NAP.from) {
      napper.relay.goOffline()
      yield* eventually(() => expect(napper.client.status.get()._tag).toBe("Waiting"))
      yield* napper.call("plain", 1)
      yield* eventually(() => expect(napper.calls.at(-1)?.outcome).toBe("NotStarted"))
    } else if (values.length % NAP.every === NAP.to) {
      // Nothing is published until it has its gap, so the check knows to the event what history held.
      napper.relay.goOnline()
      yield* eventually(() => expect(napper.events.offset).toBeGreaterThanOrEqual(values.length - Feed.history.size))
    }
    for (let left = BATCH; left > 0; left--) {
      values.push(`${roll(1e9)} ${"é🧵".repeat(roll(8))}`)
      yield* hub.publish(Feed, "all", values.at(-1)!)
    }
    for (const { act } of followers) yield* act
    // The pace is that of the clients, whatever the machine. Those in trouble are left behind.
    const keepingUp = () => followers.filter(({ events }) => events.offset >= values.length - 3 * BATCH).length
    yield* eventually(() => expect(keepingUp()).toBeGreaterThanOrEqual(0.7 * CLIENTS))
  }

  for (const { relay } of followers) relay.heal()
  yield* eventually(() => {
    expect(followers.flatMap(({ view }) => view.failures)).toEqual([])
    expect(followers.filter(({ events }) => events.offset < EVENTS).map(({ index }) => index)).toEqual([])
    expect(followers.flatMap(({ calls }) => calls.filter(({ outcome }) => outcome === undefined))).toEqual([])
  })

  // Each sees everyone under their present connection, with their latest value, and no ghost of an earlier one.
  const seeEachOther = (present: typeof followers) =>
    eventually(() => {
      const expected = present.map(({ client, index, view }) => `${client.connectionId} ${index} ${view.mood}`).sort()
      for (const { view } of present) {
        expect(view.members.map(({ id, value }) => `${id} ${value.client} ${value.mood}`).sort()).toEqual(expected)
      }
      expect(counts(hub).subscribers).toBe(present.length)
      // `fetch` keeps idle sockets for its next requests.
      if (transport.name === "WebSocket")
        expect(present.map(({ relay }) => relay.openSockets())).toEqual(present.map(() => 2))
      expect(fiberCount()).toBeGreaterThanOrEqual(idleFibers + present.length)
    })
  yield* seeEachOther(followers)
  yield* Scope.close(leavers, Exit.void)
  yield* seeEachOther(followers.slice(0, 1))
  yield* Scope.close(stayer, Exit.void)
  // The server still runs, so that its shutdown cannot hide a leak.
  yield* eventually(() => {
    expect(Object.entries(counts(hub)).filter(([, held]) => held !== 0)).toEqual([])
    expect(Effect.runSync(server.connections()).length).toBe(0)
    expect(fiberCount()).toBe(idleFibers)
  })

  // Judged last, when no stalled request can still reach a handler.
  for (const { index, events, calls } of followers) {
    expect(events.finish(), `events of client ${index}`).toEqual([])
    expect(checkCalls(calls, runs[index]), `calls of client ${index}`).toEqual([])
    count("events delivered", events.events)
    count("resumes", events.resumes)
    for (const [reason, gaps] of Object.entries(events.gaps)) count(`gaps: ${reason}`, gaps)
    for (const { outcome } of calls) count(`calls: ${outcome}`)
    count("repeated runs", runs[index].length - new Set(runs[index].map(({ number }) => number)).size)
  }
  return figures
})

/** A run with less than this has not tested what it claims to. */
const LEAST = {
  cuts: 500,
  "faults: stall": 20,
  "faults: black hole": 5,
  "faults: strand": 20,
  "events delivered": (CLIENTS * EVENTS) / 2,
  resumes: 200,
  "gaps: expired": EVENTS / NAP.every,
  "gaps: slow": 1,
  "calls: Success": 1000,
  "calls: Declined": 1,
  "calls: NotStarted": 1,
  "calls: OutcomeUnknown": 1,
  "repeated runs": 1
}

const LEAST_IN_FRAMES = { "cuts inside a frame": 300, "cuts in the handshake": 1 }

const seeds = (process.env.WEFT_SEEDS ?? "weft").split(",")

it.live.each(seeds.flatMap((seed) => transports.map((transport) => [transport.name, seed, transport] as const)))(
  "over %s, 50 clients follow 20,000 events across 500 cuts, every call settles, and nothing is left (seed %s)",
  ([name, seed, transport]) =>
    withLogs((logs) =>
      Effect.gen(function* () {
        const [serverFibers, otherFibers] = [yield* FiberDiagnostics.make(), yield* FiberDiagnostics.make()]
        const run = Effect.provide(Effect.scoped(prove(seed, transport, serverFibers)), Hub.layerMemory)
        const figures = yield* Effect.withSupervisor(run, otherFibers)
        if (process.env.WEFT_SEEDS) console.log(name, seed, figures)
        const wanted = name === "WebSocket" ? { ...LEAST, ...LEAST_IN_FRAMES } : LEAST
        for (const [what, least] of Object.entries(wanted)) expect(figures[what], what).toBeGreaterThanOrEqual(least)
        for (const fibers of [serverFibers, otherFibers]) {
          yield* eventually(() => expect(FiberDiagnostics.snapshotUnsafe(fibers).length).toBe(0))
        }
        expect(logs.filter(({ level }) => level === "Error" || level === "Fatal")).toEqual([])
      })
    ),
  180_000
)
