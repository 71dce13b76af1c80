import { expect, it } from "@effect/vitest"
import { Effect, Layer, Metric, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, DeadLetters } from "weft/actors"
import { pass } from "../../../test/support/actorWorld.ts"
import { withDeploys } from "../../../test/support/deployWorld.ts"

const Inbox = Actor.make("Inbox", { Plan: Call.make(), Note: Call.make() })
const OldInbox = Actor.make("Inbox", { Crash: Call.make() })
const Sender = Actor.make("Sender", { Send: Call.make() })
const stateless = { state: Schema.Null, initial: () => null }

const inboxes = Actors.layer(Inbox, {
  ...stateless,
  on: { Plan: (_, self) => self.setAlarm("soon", 1000).Note(), Note: () => Effect.void }
})
const oldInboxes = Actors.layer(OldInbox, { ...stateless, on: { Crash: () => Effect.die("Crashed.") } })
const senders = Actors.layer(Sender, { ...stateless, on: { Send: (_, self) => self.tell(OldInbox, self.key).Crash() } })

/** Gives a program a registry of its own, as a process has. `read` returns the dead-letter series that are not 0. */
const metered = <A, E, R>(layer: Layer.Layer<A, E, R>) => {
  const registry = Layer.succeed(Metric.MetricRegistry, new Map())
  const read = Effect.map(Effect.provide(Metric.snapshot, registry), (metrics) =>
    Object.fromEntries(
      metrics.flatMap(({ id, attributes, state }) => {
        const value = "value" in state ? state.value : "count" in state ? state.count : 0
        return id.startsWith("weft_dead_letters_") && value !== 0 ? [[`${id} ${attributes?.actor}`, value]] : []
      })
    )
  )
  return { layer: Layer.provide(layer, registry), read }
}

it.effect(
  "counts stored dead letters by receiver on every node, and those set aside by sender on the node that did it",
  withDeploys(function* ({ deploy, letters }) {
    const writer = yield* deploy(inboxes)
    yield* writer.run(Actors.ask(Inbox, "a").Plan())
    yield* writer.stop

    const [first, second] = [metered(Layer.merge(oldInboxes, senders)), metered(oldInboxes)]
    const { run } = yield* deploy(first.layer)
    expect(yield* first.read).toEqual({})
    yield* pass(1000)
    for (const key of ["x", "y"]) yield* run(Actors.ask(Sender, key).Send())
    const totals = { "weft_dead_letters_total Inbox": 1, "weft_dead_letters_total Sender": 2 }
    expect(yield* first.read).toEqual({ ...totals, "weft_dead_letters_stored Inbox": 3 })
    yield* deploy(second.layer)
    expect(yield* second.read).toEqual({ "weft_dead_letters_stored Inbox": 3 })

    yield* run(DeadLetters.drop((yield* letters)[0].id))
    expect(yield* first.read).toEqual({ ...totals, "weft_dead_letters_stored Inbox": 2 })
    yield* pass(5000)
    expect(yield* second.read).toEqual({ "weft_dead_letters_stored Inbox": 2 })
  })
)
