// The three releases of the deploy test's program. The second version renames a field of everything that is stored, adds
// a field to the state and the entries, and adds messages. `prepared` is the first version, able to read the second.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actor, Call } from "weft"
import { Actors } from "weft/actors"
import { Jobs } from "weft/jobs"
import { auditorMessages, Heard, Ticks, tillMessages, views } from "./deployContract.ts"

export type Release = "first" | "prepared" | "second"

const Ids = Schema.Array(Schema.Int)

const ticks = (item?: Actors.Versions) =>
  Jobs.layer(Ticks, {
    resumable: true,
    maxAttempts: Infinity,
    lease: "3 seconds",
    versions: { item },
    run: Effect.fnUntraced(function* (_, job) {
      for (let tick = job.emitted.length + 1; ; tick++) yield* Effect.delay(job.emit(tick), 50)
    })
  })

const first = (isPrepared: boolean) => {
  const Id = Schema.Struct({ id: Schema.Int })
  const Till = Actor.make("Till", { ...tillMessages, Ring: Call.make({ input: Id }) }, { views })
  const Auditor = Actor.make("Auditor", { ...auditorMessages, Note: Call.make({ input: Id }) })
  const reading = <Json>(downgrade: (json: Json) => unknown) =>
    isPrepared ? { downgrades: { 2: downgrade }, keepUnknownFields: true } : {}
  const toId = reading(({ add, ...rest }: { add: number }) => ({ ...rest, id: add }))

  const tills = Actors.layer(Till, {
    state: Schema.Struct({ count: Schema.Int, rung: Ids }),
    initial: () => ({ count: 0, rung: [] }),
    ...reading(({ total, ...rest }: { total: number }) => ({ ...rest, count: total })),
    collections: { adds: { entry: Schema.Struct({ id: Schema.Int, hasRung: Schema.Boolean }), ...toId } },
    messages: { Ring: toId },
    views: { total: ({ count }) => count },
    on: {
      Add: Effect.fnUntraced(function* ({ id, ringInMillis }, self) {
        yield* self.set({ ...self.state, count: self.state.count + 1 })
        yield* self.collections.adds.set(id, { id, hasRung: false })
        yield* self.setAlarm(String(id), ringInMillis).Ring({ id })
        yield* self.tell(Auditor, self.key).Note({ id })
        return 1
      }),
      Ring: Effect.fnUntraced(function* ({ id }, self) {
        yield* self.set({ ...self.state, rung: [...self.state.rung, id] })
        yield* self.collections.adds.set(id, { id, hasRung: true })
      }),
      Audit: (_, { state, collections }) =>
        Effect.map(collections.adds.range(), (adds) => ({
          total: state.count,
          entries: adds.flatMap(({ value }) => (value.hasRung ? [value.id] : [])),
          alarms: state.rung,
          starredEntries: [],
          starred: []
        }))
    }
  })
  const auditors = Actors.layer(Auditor, {
    state: Heard,
    initial: () => ({ notes: [], receipts: [] }),
    messages: { Note: toId },
    on: {
      Note: ({ id }, self) => self.set({ ...self.state, notes: [...self.state.notes, id] }),
      Read: (_, self) => Effect.succeed(self.state)
    }
  })
  return Layer.mergeAll(tills, auditors, ticks(reading((tick: number) => tick)))
}

const second = () => {
  const Add = Schema.Struct({ add: Schema.Int })
  const Till = Actor.make(
    "Till",
    { ...tillMessages, Ring: Call.make({ input: Add }), Settle: Call.make({ input: Add }), Poll: Call.make() },
    { views }
  )
  const Auditor = Actor.make("Auditor", {
    ...auditorMessages,
    Note: Call.make({ input: Add }),
    Receipt: Call.make({ input: Add })
  })
  const fromId = { version: 2, upgrades: { 1: ({ id, ...rest }: { id: number }) => ({ ...rest, add: id }) } }
  const Entry = Schema.Struct({
    add: Schema.Int,
    hasRung: Schema.Boolean,
    isStarred: Schema.optionalKey(Schema.Boolean)
  })

  const tills = Actors.layer(Till, {
    state: Schema.Struct({ total: Schema.Int, rung: Ids, starred: Ids }),
    initial: () => ({ total: 0, rung: [], starred: [] }),
    version: 2,
    upgrades: { 1: ({ count, ...rest }: { count: number }) => ({ starred: [], ...rest, total: count }) },
    collections: { adds: { entry: Entry, ...fromId } },
    messages: { Ring: fromId },
    views: { total: ({ total }) => total },
    on: {
      Add: Effect.fnUntraced(function* ({ id: add, ringInMillis }, self) {
        yield* self.set({ ...self.state, total: self.state.total + 1, starred: [...self.state.starred, add] })
        yield* self.collections.adds.set(add, { add, hasRung: false, isStarred: true })
        yield* self.setAlarm(String(add), ringInMillis).Ring({ add })
        yield* self.tell(Auditor, self.key).Note({ add })
        // Each of these reaches the auditor through a message that only this version has: a tell, or an alarm.
        yield* add % 2 === 0
          ? self.tell(Auditor, self.key).Receipt({ add })
          : self.setAlarm(`settle ${add}`, ringInMillis).Settle({ add })
        if (!self.alarms.has("poll")) yield* self.setAlarm("poll", 500).Poll()
        return 2
      }),
      Ring: Effect.fnUntraced(function* ({ add }, self) {
        yield* self.set({ ...self.state, rung: [...self.state.rung, add] })
        yield* self.collections.adds.set(add, { ...(yield* self.collections.adds.get(add))!, hasRung: true })
      }),
      // It is always pending, so a rollback is sure to meet a message that it does not know.
      Poll: (_, self) => self.setAlarm("poll", 500).Poll(),
      Settle: ({ add }, self) => self.tell(Auditor, self.key).Receipt({ add }),
      Audit: (_, { state, collections }) =>
        Effect.map(collections.adds.range(), (adds) => ({
          total: state.total,
          entries: adds.flatMap(({ value }) => (value.hasRung ? [value.add] : [])),
          alarms: state.rung,
          starredEntries: adds.flatMap(({ value }) => (value.isStarred ? [value.add] : [])),
          starred: state.starred
        }))
    }
  })
  const auditors = Actors.layer(Auditor, {
    state: Heard,
    initial: () => ({ notes: [], receipts: [] }),
    messages: { Note: fromId },
    on: {
      Note: ({ add }, self) => self.set({ ...self.state, notes: [...self.state.notes, add] }),
      Receipt: ({ add }, self) => self.set({ ...self.state, receipts: [...self.state.receipts, add] }),
      Read: (_, self) => Effect.succeed(self.state)
    }
  })
  return Layer.mergeAll(tills, auditors, ticks({ version: 2, upgrades: { 1: (tick: number) => tick } }))
}

export const programOf = (release: Release) => (release === "second" ? second() : first(release === "prepared"))
