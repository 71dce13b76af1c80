// Hubs on a test's Sentinel set or Redis Cluster, and a load that checks what subscribers get through a fault.
import { randomUUID } from "node:crypto"
import { it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Schema, type Scope, Stream } from "effect"
import { afterAll, expect } from "vitest"
import { type Position, Topic } from "weft"
import { type BrokerError, Hub } from "weft/hub"
import { type LogLine, withLogs } from "./logs.ts"
import { requireProgram } from "./programs.ts"
import type { RedisProgram, Skip } from "./redis.ts"
import { eventually } from "./redisNodes.ts"

type Service = Hub.Hub["Service"]

export const hubOf = (layer: Layer.Layer<Hub.Hub, BrokerError>): Effect.Effect<Service, BrokerError, Scope.Scope> =>
  Effect.map(Layer.build(layer), Context.get(Hub.Hub))

export interface SetWorld<Servers> {
  readonly servers: Servers
  readonly context: Skip
  readonly prefix: string
  readonly logs: Array<LogLine>
}

/** Gives a `test` whose cases share one set of servers. Each must leave it whole. */
export const setTests = <Servers extends { remove(): Promise<void> }>(
  program: RedisProgram,
  start: (context: Skip) => Promise<Servers>
) => {
  let starting: Promise<Servers> | undefined
  afterAll(async () => (await starting)?.remove())
  return (name: string, body: (world: SetWorld<Servers>) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>) =>
    it.live(name, (context) => {
      requireProgram(context, program)
      return withLogs(
        Effect.fnUntraced(function* (logs) {
          const servers = yield* Effect.promise(() => (starting ??= start(context)))
          yield* Effect.scoped(Effect.gen(() => body({ servers, context, prefix: randomUUID(), logs })))
        })
      )
    })
}

/** Its history is long enough for any delay, so only a new epoch gives a gap. */
export const Ticks = Topic.make("ticks", { event: Schema.Int, history: { size: 100_000, ttl: "1 hour" } })

type Seen = "gap" | (Position & { readonly value: number })

/**
 * Publishes rising numbers to each key while `fault` runs, and checks that no subscriber lost one without a gap or got
 * one twice, and that no position named two. Returns the keys that had a gap, and how many publishes failed.
 */
export const publishThrough = Effect.fnUntraced(function* (
  publisher: Service,
  subscriber: Service,
  keys: ReadonlyArray<string>,
  fault: () => Promise<unknown>
) {
  const logs = keys.map((key) => ({ key, seen: [] as Array<Seen>, stored: new Map<number, Position>(), isOpen: false }))
  for (const log of logs) {
    yield* Stream.runForEach(subscriber.subscribe(Ticks, log.key), (item) =>
      Effect.sync(() => {
        if (item._tag === "Subscribed") log.isOpen = true
        else log.seen.push(item._tag === "Event" ? item : "gap")
      })
    ).pipe(Effect.forkScoped)
  }
  yield* eventually(() => expect(logs.every(({ isOpen }) => isOpen)).toBe(true))

  let [isOver, failures] = [false, 0]
  const publishTo = Effect.fnUntraced(function* ({ key, stored }: (typeof logs)[number]) {
    // It ends with a publish that began after the fault, and succeeded.
    for (let value = 1, isLast = false; !(isLast && stored.has(value - 1)); value++) {
      isLast = isOver
      const exit = yield* Effect.exit(publisher.publish(Ticks, key, value))
      if (exit._tag === "Success") stored.set(value, exit.value)
      else failures++
      yield* Effect.sleep(10)
    }
  })
  const load = yield* Effect.forkScoped(Effect.forEach(logs, publishTo, { concurrency: "unbounded" }))
  yield* eventually(() => expect(logs.every(({ seen }) => seen.length > 2)).toBe(true))
  yield* Effect.promise(fault)
  isOver = true
  yield* Fiber.join(load)

  for (const { key, seen, stored } of logs) {
    // The last event can itself be lost to a gap, so the subscriber is given more until it has one.
    let last = Math.max(...stored.keys())
    yield* eventually(async () => {
      const latest = seen.at(-1)!
      if (latest !== "gap" && latest.value === last) return
      if (latest === "gap") stored.set(++last, await Effect.runPromise(publisher.publish(Ticks, key, last)))
      throw new Error(`The subscriber of ${key} is at ${JSON.stringify(latest)}, and not at ${last}.`)
    })
    let [previous, hadGap] = [0, false]
    for (const item of seen) {
      if (item === "gap") hadGap = true
      else {
        const { value, epoch, offset } = item
        expect(value, `${key}: a repeat`).toBeGreaterThan(previous)
        const skipped = Array.from({ length: value - previous - 1 }, (_, n) => previous + 1 + n)
        if (!hadGap)
          expect(
            skipped.filter((each) => stored.has(each)),
            `${key}: lost in silence`
          ).toEqual([])
        if (stored.has(value)) expect(stored.get(value)).toEqual({ epoch, offset })
        ;[previous, hadGap] = [value, false]
      }
    }
    const positions = Array.from(stored.values(), ({ epoch, offset }) => `${epoch} ${offset}`)
    expect(new Set(positions).size, `${key}: one position for two events`).toBe(positions.length)
  }
  return { gaps: logs.filter(({ seen }) => seen.includes("gap")).map(({ key }) => key), failures }
})
