// Hubs on a test's Redis, several to a process.
import { randomUUID } from "node:crypto"
import { it } from "@effect/vitest"
import { Context, Effect, Layer, Schema, type Scope, Stream } from "effect"
import { type TestContext, vi } from "vitest"
import { Topic } from "weft"
import { Hub } from "weft/hub"
import { RedisHub } from "weft/redis"
import { attach, membersOf } from "./attachments.ts"
import { FakeOutlet } from "./FakeOutlet.ts"
import { type LogLine, withLogs } from "./logs.ts"
import { Redis, sharedRedis } from "./redis.ts"

type Service = Hub.Hub["Service"]

export const Counts = Topic.make("counts", { event: Schema.Int })
export const Room = Topic.make("room", { event: Schema.Int, presence: Schema.Int })

/** Waits until the assertions hold. */
export const eventually = (check: () => unknown) =>
  Effect.promise(() => vi.waitFor(check, { timeout: 45_000, interval: 10 }))

/** What a subscriber sees after `Subscribed`: each event's value, and each gap's reason. */
export const follow = Effect.fnUntraced(function* (hub: Service, key = "k") {
  const seen: Array<unknown> = []
  const subscribed = Promise.withResolvers<void>()
  yield* Stream.runForEach(hub.subscribe(Counts, key), (item) =>
    Effect.sync(() => {
      if (item._tag === "Subscribed") subscribed.resolve()
      else seen.push(item._tag === "Event" ? item.value : item._tag === "Gap" ? item.reason : item._tag)
    })
  ).pipe(Effect.forkScoped)
  yield* Effect.promise(() => subscribed.promise)
  return seen
})

/** A connection that is present in the room. `present` is who it has been told is there. */
export const enter = Effect.fnUntraced(function* (hub: Service, id: string) {
  const outlet = new FakeOutlet()
  const revoked: Array<string> = []
  const onRevoked = (reason: string) => void revoked.push(reason)
  const attachment = attach(hub, outlet, Room, "k", {}, { connectionId: id, userId: id, onRevoked })
  const members = membersOf(yield* attachment.open)
  attachment.start()
  yield* attachment.track("1")
  const present = () => {
    const ids = new Set<string>()
    for (const change of [{ joins: JSON.parse(members) }, ...outlet.params] as Array<any>) {
      for (const member of change.joins ?? []) ids.add(member.id)
      for (const left of change.leaves ?? []) ids.delete(left)
    }
    return [...ids].toSorted()
  }
  return { attachment, revoked, present }
})

export interface World {
  readonly redis: Redis
  readonly context: TestContext
  readonly prefix: string
  readonly logs: Array<LogLine>
  readonly node: (options?: Partial<RedisHub.Options>) => Effect.Effect<Service, unknown, Scope.Scope>
  readonly command: <A = unknown>(...args: Array<string>) => Effect.Effect<A>
}

/** A Redis for this test alone, with `extra` on its command line. It is removed when the scope closes. */
export const ownRedis = ({ context }: World, extra: ReadonlyArray<string> = []) =>
  Effect.acquireRelease(
    Effect.promise(() => Redis.make(context, extra)),
    (redis) => Effect.promise(() => redis.remove())
  )

/** Call at the top of a file. Gives a `test` whose nodes share a prefix of their own. */
export const redisTests = () => {
  const shared = sharedRedis()
  return (name: string, body: (world: World) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>) =>
    it.live(name, (context) =>
      withLogs(
        Effect.fnUntraced(function* (logs) {
          const redis = yield* Effect.promise(() => shared(context))
          const prefix = randomUUID()
          const node: World["node"] = (options) =>
            Effect.map(Layer.build(RedisHub.layer({ url: redis.url(), prefix, ...options })), Context.get(Hub.Hub))
          const command: World["command"] = (...args) => Effect.promise(() => redis.command(...args))
          yield* Effect.scoped(Effect.gen(() => body({ redis, context, prefix, logs, node, command })))
        })
      )
    )
}
