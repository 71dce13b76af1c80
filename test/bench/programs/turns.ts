// The time of two kinds of turn that should cost the same, with the caller in the same process. They take many short
// turns, so that a slow spell of the machine falls on both.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { median } from "../Benchmark.ts"

const [folder, task, storeName, seconds] = process.argv.slice(2)
const BATCH = 100

/** The bytes that this process has handed to the kernel to write. Only Linux counts them. */
const written = (): number =>
  process.platform === "linux" ? Number(/wchar: (\d+)/.exec(readFileSync("/proc/self/io", "utf8"))![1]) : NaN

const race = Effect.fnUntraced(function* <E, R>(...turns: Array<Effect.Effect<unknown, E, R>>) {
  const runs = turns.map(() => ({ micros: [] as Array<number>, bytes: [] as Array<number> }))
  for (
    const start = performance.now();
    performance.now() - start < 1000 * Number(seconds) || runs[0].micros.length < 5;
  ) {
    for (const [index, turn] of turns.entries()) {
      const [bytes, from] = [written(), performance.now()]
      for (let done = 0; done < BATCH; done++) yield* turn
      runs[index].micros.push((1000 * (performance.now() - from)) / BATCH)
      runs[index].bytes.push((written() - bytes) / BATCH)
    }
  }
  const [base, other] = runs.map(({ micros, bytes }) => ({ micros: median(micros), bytes: median(bytes) }))
  return { baseMicros: base.micros, otherMicros: other.micros, baseBytes: base.bytes, otherBytes: other.bytes }
})

const messages = { Add: Call.make({}) }
const Plain = Actor.make("Plain", messages)
const Viewed = Actor.make("Viewed", messages, { views: { total: Schema.Int, text: Schema.String } })
const counter = { state: Schema.Int, initial: () => 0 }

const unwatched = race(Actors.ask(Plain, "a").Add(), Actors.ask(Viewed, "a").Add()).pipe(
  Effect.provide([
    Actors.layer(Plain, { ...counter, on: { Add: (_, self) => self.set(self.state + 1) } }),
    Actors.layer(Viewed, {
      ...counter,
      on: { Add: (_, self) => self.set(self.state + 1) },
      views: { total: (total) => total, text: (total) => `${total}` }
    })
  ])
)

const Log = Actor.make("Log", {
  Append: Call.make({ input: Schema.Struct({ from: Schema.Int, count: Schema.Int }) }),
  Drop: Call.make({ input: Schema.Struct({ from: Schema.Int, count: Schema.Int }) }),
  Pad: Call.make({ input: Schema.Struct({ bytes: Schema.Int }) })
})

const numbers = (from: number, count: number): Array<number> => Array.from({ length: count }, (_, at) => from + at)

const logs = Actors.layer(Log, {
  state: Schema.String,
  initial: () => "",
  collections: { lines: Schema.Struct({ text: Schema.String }) },
  on: {
    Append: ({ from, count }, { collections: { lines } }) =>
      Effect.forEach(numbers(from, count), (key) => lines.set(key, { text: "a line of ordinary length" }), {
        discard: true
      }),
    Drop: ({ from, count }, { collections: { lines } }) =>
      Effect.forEach(numbers(from, count), (key) => lines.delete(key), { discard: true }),
    Pad: ({ bytes }, self) => self.set("x".repeat(bytes))
  }
})

/** Fills a log, and returns a turn that appends to it. After each batch of those, one more turn cuts it back to size. */
const appendTo = Effect.fnUntraced(function* (key: string, entries: number, stateBytes: number) {
  const log = Actors.ask(Log, key)
  yield* log.Pad({ bytes: stateBytes })
  for (let from = 0; from < entries; from += BATCH) yield* log.Append({ from, count: BATCH })
  let next = entries
  const cut = Effect.suspend(() =>
    next % BATCH === 0 ? log.Drop({ from: next - entries - BATCH, count: BATCH }) : Effect.void
  )
  return Effect.andThen(
    Effect.suspend(() => log.Append({ from: next++, count: 1 })),
    cut
  )
})

const appends = (entries: number, stateBytes: number) =>
  Effect.gen(function* () {
    return yield* race(yield* appendTo("base", 100, 10), yield* appendTo("other", entries, stateBytes))
  }).pipe(Effect.provide(logs))

const tasks = { unwatched, entries: appends(100_000, 10), state: appends(100, 1_000_000) }
const store =
  storeName === "memory"
    ? ActorStore.layerMemory
    : ActorStore.layerSqlite({ path: join(folder, "actors.db"), synchronous: "normal" })
const figures = Effect.provide(tasks[task as keyof typeof tasks], Layer.merge(Hub.layerMemory, store))
console.log(JSON.stringify(await Effect.runPromise(figures)))
