import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch } from "effect"
import { Actor, Call } from "weft"
import { Actors, StoreError } from "weft/actors"
import { awakeActors, inspectByName } from "#actors"
import { begin, failure, inWorld, List, Notes, pass, settle } from "../../../test/support/actorWorld.ts"

const inspect = Actors.inspect
const Absent = Actor.make("Absent", { Poke: Call.make() })

it.effect(
  "shows a stuck actor's turn, mailbox, alarms and committed state",
  inWorld(function* ({ node, scripts }) {
    const { add, context } = yield* node()
    const release = Latch.makeUnsafe()
    scripts.first = (self) => self.setAlarm("later", "1 minute").Add({ text: "rang" })
    scripts.stuck = (self) => Effect.andThen(self.set(["uncommitted"]), release.await)
    yield* add("first")
    const stuck = yield* begin(add("stuck", { caller: { id: "ada" } }))
    for (const text of ["b", "c"]) yield* begin(add(text))
    yield* pass(1500)
    expect(yield* Effect.provide(inspect(List, "a"), context)).toEqual({
      actor: "List",
      key: "a",
      status: "busy",
      turn: { message: "Add", caller: { kind: "server", user: "ada" }, ageMillis: 1500, step: "handler" },
      mailboxMessages: 2,
      alarms: [{ name: "later", at: 60_000, message: "Add", input: { text: "rang" } }],
      outbox: [],
      state: ["first"],
      stateVersion: 1
    })
    yield* Effect.andThen(release.open, Fiber.join(stuck))
    yield* settle
    const after = yield* Effect.provide(inspect(List, "a"), context)
    expect(after).toMatchObject({ status: "idle", turn: undefined, mailboxMessages: 0 })
  })
)

it.effect(
  "wakes no actor",
  inWorld(function* ({ node }) {
    const { add, awake, context } = yield* node()
    yield* add("x")
    yield* pass(61_000)
    expect(yield* inspectByName(context, "List", "a")).toMatchObject({ status: "asleep", state: ["x"] })
    expect(yield* inspectByName(context, "List", "new")).toMatchObject({ status: "asleep", state: undefined })
    expect(awake()).toBe(0)
    expect(yield* failure(inspectByName(context, "List", "\0"))).toBe("MessageRefused invalid input")
    expect(yield* failure(inspectByName(context, "Other", "a"))).toBe("MessageRefused unknown")
  })
)

it.effect(
  "names the actor or the alarm that sent a message, and lists the longest turns first",
  inWorld(function* ({ node, scripts }) {
    const { add, context } = yield* node()
    scripts.hang = () => Effect.never
    scripts.ask = (self) => self.ask(List, "asked").Add({ text: "hang" })
    scripts.tell = (self) => self.tell(List, "told").Add({ text: "hang" })
    scripts.alarm = (self) => self.setAlarm("soon", 100).Add({ text: "hang" })
    yield* add("x", { key: "idle" })
    yield* add("alarm", { key: "alarmed" })
    yield* add("tell", { key: "a.b c" })
    yield* pass(200, 2)
    yield* begin(add("ask", { key: "asker" }))
    yield* pass(100)
    const all = awakeActors(context, { limit: 10 })
    expect(Object.fromEntries(all.map(({ key, turn }) => [key, turn?.caller]))).toEqual({
      told: { kind: "actor", actor: "List", key: "a.b c" },
      alarmed: { kind: "alarm", name: "soon" },
      asker: { kind: "server" },
      asked: { kind: "actor", actor: "List", key: "asker" }
    })
    expect(all.map(({ turn }) => turn?.ageMillis)).toEqual([300, 200, 100, 100, undefined, undefined])
    expect(awakeActors(context, { limit: 1, prefix: "a" }).map(({ key }) => key)).toEqual(["alarmed"])
  })
)

it.effect(
  "lists only the outbox messages that are undelivered, although the store holds more",
  inWorld(function* ({ node, scripts, row }) {
    const { add, context } = yield* node()
    scripts.send = (self) => Effect.andThen(self.publish(Notes, "a", "hi"), self.tell(Absent, "b").Poke())
    yield* add("send")
    yield* settle
    expect(JSON.parse((yield* row())!.agenda).outbox).toHaveLength(2)
    const { outbox } = yield* inspectByName(context, "List", "a")
    expect(outbox).toMatchObject([{ kind: "tell", actor: "Absent", key: "b", message: "Poke" }])
  })
)

it.effect(
  "shows the turn when the store hangs or fails",
  inWorld(function* ({ node }) {
    const { add, context, store } = yield* node()
    store.load = () => Effect.never
    yield* begin(add("x"))
    const asking = yield* begin(inspectByName(context, "List", "a"))
    yield* pass(2000)
    const expected = { incomplete: "store unavailable", turn: { message: "Add", step: "store" } }
    expect(yield* Fiber.join(asking)).toMatchObject(expected)
    store.load = () => Effect.fail(new StoreError({ reason: "unavailable", message: "Away." }))
    expect(yield* inspectByName(context, "List", "a")).toMatchObject(expected)
  })
)
