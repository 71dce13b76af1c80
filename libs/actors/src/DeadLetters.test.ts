// Alarms and tells that other versions of a program have stored, and what becomes of those that cannot be delivered.
import { assert, describe, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, DeadLetters, StoreError } from "weft/actors"
import type { Store } from "#actors"
import { begin, failure, pass } from "../../../test/support/actorWorld.ts"
import { withDeploys } from "../../../test/support/deployWorld.ts"

const Order = Schema.Struct({ how: Schema.Literals(["alarm", "tell"]), name: Schema.String, input: Schema.Json })
const Sender = Actor.make("Sender", { Send: Call.make({ input: Order }) })
const common = {
  Plain: Call.make({ input: Schema.Struct({ text: Schema.String }) }),
  Send: Call.make({ input: Order }),
  Cancel: Call.make(),
  Alarms: Call.make({ output: Schema.Array(Schema.String) }),
  Read: Call.make({ output: Schema.Array(Schema.Json) })
}
const Inbox = Actor.make("Inbox", common)
const inbox = Actors.ask(Inbox, "a")

const Text = Schema.Struct({ text: Schema.String })
const Urgent = Schema.Struct({ text: Schema.String, urgent: Schema.Boolean })
const upgrades = { 1: (old: object) => Object.assign(old, { urgent: false }) }
const lost = Effect.fail(new StoreError({ reason: "unavailable", message: "lost" }))

/** Makes a tell that its target cannot take a dead letter at its first retry. */
const impatient = { unreachableTimeout: 1 }

type Options = Actors.Limits & { readonly messages?: Record<string, Actors.Versions> }

/** An inbox keeps the input of each `Note` and `Plain`. Without a schema, it has no message `Note`. */
const program = (note: Schema.Codec<any> | undefined, options: Options = {}, onNote = () => Effect.void) => {
  const actor: typeof Inbox = Actor.make("Inbox", { ...common, ...(note && { Note: Call.make({ input: note }) }) })
  const keep = (input: Schema.Json, self: any): Effect.Effect<void> => self.set([...self.state, input])
  const handlers = { Note: (input: Schema.Json, self: unknown) => Effect.andThen(onNote(), keep(input, self)) }
  const inboxes = Actors.layer(actor, {
    state: Schema.Array(Schema.Json),
    initial: () => [],
    ...options,
    on: {
      ...handlers,
      Plain: keep,
      Send: ({ name, input }, self) => self.setAlarm(name, 1000)[name as "Plain"](input as never),
      Cancel: (_, self) => self.cancelAlarm("Note"),
      Alarms: (_, self) => Effect.succeed([...self.alarms.keys()]),
      Read: (_, self) => Effect.succeed(self.state)
    }
  })
  const senders = Actors.layer(Sender, {
    state: Schema.Null,
    initial: () => null,
    unreachableTimeout: options.unreachableTimeout,
    maxDeadLetters: options.maxDeadLetters,
    maxDeadLetterBytes: options.maxDeadLetterBytes,
    on: { Send: ({ name, input }, self) => self.tell(actor, "a")[name as "Plain"](input as never) }
  })
  return { inboxes, senders, all: Layer.merge(inboxes, senders) }
}
type Program = ReturnType<typeof program>
type Deploy = Parameters<Parameters<typeof withDeploys>[0]>[0]["deploy"]

/** Has a program store some messages, and stop before any is delivered. */
const store = Effect.fnUntraced(function* (
  deploy: Deploy,
  { inboxes, senders }: Program,
  how: "alarm" | "tell",
  ...messages: Array<[name: string, input: Schema.Json]>
) {
  const { run, stop } = yield* deploy((how === "alarm" ? inboxes : senders) as Program["all"])
  for (const [name, input] of messages)
    yield* run((how === "alarm" ? inbox : Actors.ask(Sender, "s")).Send({ how, name, input }))
  yield* stop
})

describe.each(["alarm", "tell"] as const)("a stored %s", (how) => {
  const note = { text: "hi" }
  const urgent = { text: "hi", urgent: true }
  const newer = () => program(Urgent, { messages: { Note: { version: 2, upgrades } } })

  it.effect(
    "is upgraded",
    withDeploys(function* ({ deploy, logged }) {
      yield* store(deploy, program(Text), how, ["Note", note])
      const { run } = yield* deploy(newer().all)
      yield* pass(1000)
      assert.deepEqual([yield* run(inbox.Read()), logged()], [[{ text: "hi", urgent: false }], ""])
    })
  )

  it.effect(
    "is not upgraded by the version that stored it, and is downgraded by the one before",
    withDeploys(function* ({ deploy }) {
      const downgrades = { 2: ({ text }: typeof urgent) => ({ text: `${text}!` }) }
      for (const reader of [newer(), program(Text, { messages: { Note: { downgrades } } })]) {
        yield* store(deploy, newer(), how, ["Note", urgent])
        const { stop } = yield* deploy(reader.all)
        yield* pass(1000)
        yield* stop
      }
      assert.deepEqual(yield* (yield* deploy(newer().all)).run(inbox.Read()), [urgent, { text: "hi!" }])
    })
  )

  it.effect(
    "that loses a field is logged",
    withDeploys(function* ({ deploy, logged }) {
      yield* store(deploy, program(Urgent), how, ["Note", urgent])
      const { run } = yield* deploy(program(Text).all)
      yield* pass(1000)
      assert.deepEqual(yield* run(inbox.Read()), [note])
      assert.match(logged(), /The input of Inbox.Note had stored fields.*"urgent"/)
    })
  )

  for (const [what, writer, input, reader, says] of [
    ["lacks a required field", () => program(Text), note, () => program(Urgent), "urgent"],
    ["is unknown", () => program(Text), note, () => program(undefined, impatient), "is not a message"],
    ["has a newer version", newer, urgent, () => program(Text, impatient), "add downgrades[2]"],
    [
      "makes its upgrade throw",
      () => program(Text),
      note,
      () =>
        program(Urgent, {
          ...impatient,
          messages: { Note: { version: 2, upgrades: { 1: () => assert.fail("broken") } } }
        }),
      "broken"
    ]
  ] as const) {
    const reason = how === "tell" && what !== "lacks a required field" ? "unreachable" : "unreadable"
    const needsOperator = how === "tell" && reason === "unreadable"
    it.effect(
      `that ${what} is set aside, holds up nothing, and is delivered once ${needsOperator ? "on request" : "by code that can read it"}`,
      withDeploys(function* ({ deploy, letters, logged }) {
        yield* store(deploy, writer(), how, ["Note", input], ["Plain", { text: "behind" }])
        const unable = yield* deploy(reader().all)
        yield* pass(1000)
        assert.deepEqual(yield* unable.run(inbox.Read()), [{ text: "behind" }])
        const [letter, ...others] = yield* letters
        const from = how === "alarm" ? "Note" : "Sender.s"
        assert.deepInclude(letter, { kind: how, actor: "Inbox", key: "a", message: "Note", input, from })
        assert.deepEqual([letter.reason, others], [reason, []])
        assert.include(letter.error, says)
        assert.include(yield* unable.run(failure(DeadLetters.retry(letter.id))), "MessageRefused")

        yield* pass(3_600_000, 6)
        assert.lengthOf(logged().split("\n"), 1)
        assert.include(logged(), letter.id)
        yield* unable.stop
        const [{ run }] = yield* Effect.all([deploy(writer().all), deploy(writer().all)], { concurrency: 2 })
        yield* pass(20_000, 4)
        if (needsOperator) assert.strictEqual(yield* run(DeadLetters.retry(letter.id)), "retried")
        assert.deepEqual([yield* run(inbox.Read()), yield* letters], [[{ text: "behind" }, input], []])
      })
    )
  }

  it.effect(
    "is dropped for good",
    withDeploys(function* ({ deploy, letters, store: rows }) {
      yield* store(deploy, program(Text), how, ["Note", note])
      const unable = yield* deploy(program(undefined, impatient).all)
      yield* pass(1000)
      const [{ id }] = yield* letters
      assert.deepEqual(yield* unable.run(Effect.all([DeadLetters.drop(id), DeadLetters.drop(id)])), [true, false])
      assert.strictEqual(yield* unable.run(DeadLetters.retry(id)), "not found")
      yield* unable.stop
      const { run } = yield* deploy(program(Text).all)
      yield* pass(20_000, 4)
      assert.deepEqual([yield* run(inbox.Read()), yield* rows.wakes("Inbox", undefined, 1)], [[], []])
    })
  )

  it.effect(
    "waits where it is while there is no room, and is set aside when there is",
    withDeploys(function* ({ deploy, letters, logged, store: rows }) {
      const texts = Effect.map(letters, (all) => all.map(({ input }) => (input as typeof note).text))
      const writer = program(Text, { messages: { Note: { version: 2 }, Plain: { version: 2 } } })
      yield* store(deploy, writer, how, ["Note", { text: "one" }], ["Plain", { text: "two" }])
      const { run } = yield* deploy(program(Text, { ...impatient, maxDeadLetters: 1 }).all)
      yield* pass(10_000, 10)
      assert.deepEqual(yield* texts, ["one"])
      assert.include(logged(), "no room for another dead letter")
      assert.include(
        (yield* rows.load(how === "alarm" ? { type: "Inbox", key: "a" } : { type: "Sender", key: "s" }))!.agenda,
        "two"
      )
      yield* run(DeadLetters.drop((yield* letters)[0].id))
      yield* pass(60_000, 12)
      assert.deepEqual(yield* texts, ["two"])
    })
  )

  // Each commit from setting the message aside to removing its letter is cut off in turn, before and after it is written.
  for (const [failing, isWritten] of [0, 1, 2, 3, 4].flatMap((n) => [[n, false] as const, [n, true] as const])) {
    it.effect(
      `arrives exactly once if commit ${failing} fails and is ${isWritten ? "" : "not "}written`,
      withDeploys(function* ({ connect, deploy, letters, store: rows }) {
        yield* store(deploy, program(Text), how, ["Note", note])
        let commits = 0
        const commit: Store["commit"] = (address, change) => {
          if (change.row === undefined || commits++ !== failing) return rows.commit(address, change)
          return isWritten ? Effect.andThen(rows.commit(address, change), lost) : lost
        }
        for (const { all } of [program(undefined, impatient), program(Text)]) {
          const { store: own, services } = connect()
          own.commit = commit
          const { stop } = yield* deploy(Layer.provide(all, Layer.succeedContext(services)))
          yield* pass(30_000, 10)
          yield* stop
        }
        assert.isAbove(commits, Math.min(failing, 3))
        const { run } = yield* deploy(program(Text).all)
        assert.deepEqual([yield* run(inbox.Read()), yield* letters], [[note], []])
      })
    )
  }
})

it.effect(
  "never brings back an alarm that was cancelled after it was set aside",
  withDeploys(function* ({ deploy, letters }) {
    yield* store(deploy, program(Text), "alarm", ["Note", { text: "hi" }])
    const unable = yield* deploy(program(undefined).all)
    yield* pass(1000)
    assert.deepEqual(yield* unable.run(inbox.Alarms()), [])
    yield* unable.run(inbox.Cancel())
    assert.strictEqual(yield* unable.run(DeadLetters.retry((yield* letters)[0].id)), "cancelled")
    const { run } = yield* deploy(program(Text).all)
    yield* pass(10_000, 2)
    assert.deepEqual([yield* run(inbox.Read()), yield* letters], [[], []])
  })
)

for (const [what, reader] of Object.entries({
  "cannot read it": () => program(undefined, impatient),
  "upgrades it": () => program(Urgent, { messages: { Note: { version: 2, upgrades } } })
})) {
  it.effect(
    `neither repeats nor sets aside a tell that was handled before a crash, if the next program ${what}`,
    withDeploys(function* ({ deploy, letters, store: rows }) {
      const crashing = yield* deploy(program(Text).all)
      yield* crashing.run(Actors.ask(Sender, "s").Send({ how: "tell", name: "Note", input: { text: "hi" } }))
      crashing.store.commit = () => lost
      yield* crashing.stop
      assert.lengthOf(yield* rows.wakes("Sender", undefined, 1), 1)
      const { run } = yield* deploy(reader().all)
      yield* pass(3000, 3)
      assert.deepEqual([yield* run(inbox.Read()), yield* letters], [[{ text: "hi" }], []])
      assert.deepEqual(yield* rows.wakes("Sender", undefined, 1), [])
    })
  )
}

for (const [what, unable] of Object.entries({
  "does not know one": () => program(undefined).all,
  "cannot convert one": () => program(Text, { messages: { Note: { version: 2 } } }).all,
  "is not running": () => program(Text).senders as Program["all"]
})) {
  it.effect(
    `by default keeps tells in order for as long as their target ${what}`,
    withDeploys(function* ({ deploy, letters, logged }) {
      const [first, second] = [{ text: "first" }, { text: "second" }]
      yield* store(deploy, program(Text), "tell", ["Note", first], ["Plain", second])
      const { stop } = yield* deploy(unable())
      yield* pass(3_600_000, 12)
      assert.deepEqual(yield* letters, [])
      assert.include(logged(), "waits in the outbox")
      yield* stop
      const { run } = yield* deploy(program(Text).all)
      yield* pass(1000)
      assert.deepEqual(yield* run(inbox.Read()), [first, second])
    })
  )
}

it.effect(
  "waits only once for a backlog in which known and unknown tells alternate",
  withDeploys(function* ({ deploy, letters }) {
    const messages = ["Note", "Plain", "Note", "Plain"].map((name): [string, Schema.Json] => [name, { text: name }])
    yield* store(deploy, program(Text), "tell", ...messages)
    const { run } = yield* deploy(program(undefined, { unreachableTimeout: "1 minute" }).all)
    yield* pass(55_000, 11)
    assert.deepEqual([yield* run(inbox.Read()), yield* letters], [[], []])
    yield* pass(20_000, 4)
    assert.deepEqual([(yield* run(inbox.Read())).length, (yield* letters).length], [2, 2])
  })
)

it.effect(
  "lists no dead letter as an actor, nor the actor that it is for",
  withDeploys(function* ({ deploy, letters }) {
    yield* store(deploy, program(Text), "tell", ["Note", { text: "hi" }])
    const { run } = yield* deploy(program(Urgent).all)
    yield* pass(1000)
    assert.lengthOf(yield* letters, 1)
    assert.deepEqual(yield* run(Effect.all([Actors.list(Inbox), Actors.list(Sender)])), [[], []])
  })
)

it.effect(
  "sets aside the tells for a type that does not start in time, and delivers them in order when it does",
  withDeploys(function* ({ deploy, letters }) {
    const { inboxes, senders } = program(Text, { unreachableTimeout: "5 minutes" })
    const inputs = Array.from({ length: 12 }, (_, index) => ({ text: String(index) }))
    const { run } = yield* deploy(senders)
    for (const input of inputs) yield* run(Actors.ask(Sender, "s").Send({ how: "tell", name: "Note", input }))
    yield* pass(295_000, 59)
    assert.deepEqual(yield* letters, [])
    yield* pass(20_000, 10)
    const all = yield* letters
    assert.deepEqual(new Set(all.map(({ reason }) => reason)), new Set(["unreachable"]))

    const first = yield* run(DeadLetters.list({ actor: "Inbox", limit: 5 }))
    assert.deepEqual([...first, ...(yield* run(DeadLetters.list({ after: first[4].id })))], all)
    assert.deepEqual(yield* run(DeadLetters.list({ actor: "In" })), [])
    assert.strictEqual(yield* run(failure(DeadLetters.list({ limit: -1 }))), "MessageRefused invalid input")
    assert.strictEqual(yield* run(DeadLetters.retry("\0")), "not found")

    const late = yield* deploy(inboxes)
    yield* pass(1000)
    assert.deepEqual([yield* late.run(inbox.Read()), yield* letters], [inputs, []])
  })
)

it.effect(
  "keeps a tell whose turn failed, and gives it another only when an operator asks",
  withDeploys(function* ({ deploy, letters }) {
    let turns = 0
    const { run } = yield* deploy(program(Text, {}, () => (++turns < 3 ? Effect.die("boom") : Effect.void)).all)
    yield* run(Actors.ask(Sender, "s").Send({ how: "tell", name: "Note", input: { text: "hi" } }))
    yield* pass(60_000, 12)
    const [{ id, reason }] = yield* letters
    assert.deepEqual([reason, turns], ["failed", 1])
    assert.strictEqual(yield* run(failure(DeadLetters.retry(id))), "TurnFailed defect")
    yield* run(Effect.all([DeadLetters.retry(id), DeadLetters.retry(id)], { concurrency: 2 }))
    assert.deepEqual([yield* run(inbox.Read()), yield* letters, turns], [[{ text: "hi" }], [], 3])
  })
)

it.effect(
  "finishes a retry whose caller has stopped waiting",
  withDeploys(function* ({ deploy, letters }) {
    let turns = 0
    const { run } = yield* deploy(
      program(Text, {}, () => (++turns === 1 ? Effect.die("boom") : Effect.sleep(1000))).all
    )
    yield* run(Actors.ask(Sender, "s").Send({ how: "tell", name: "Note", input: { text: "hi" } }))
    const retrying = yield* begin(run(DeadLetters.retry((yield* letters)[0].id)))
    yield* pass(500)
    yield* Fiber.interrupt(retrying)
    yield* pass(500)
    assert.deepEqual([yield* run(inbox.Read()), yield* letters], [[{ text: "hi" }], []])
  })
)

it.effect(
  "leaves half of the room, by bytes too, to messages that have had no turn",
  withDeploys(function* ({ deploy, letters, logged }) {
    const limits = { maxDeadLetterBytes: 2048 }
    const failing = yield* deploy(program(Text, limits, () => Effect.die("boom")).all)
    const input = { text: "x".repeat(600) }
    for (const _ of [1, 2]) yield* failing.run(Actors.ask(Sender, "s").Send({ how: "tell", name: "Note", input }))
    yield* failing.stop
    assert.include(logged(), "a tell that failed is not kept")
    yield* store(deploy, program(Text), "tell", ["Note", input], ["Note", input])
    yield* deploy(program(Urgent, limits).all)
    yield* pass(1000)
    assert.deepEqual((yield* letters).map(({ reason }) => reason).toSorted(), ["failed", "unreadable"])
  })
)
