// The program that wrote the fixtures, and opens them again. Its names and schemas are in them, so only add to it.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { Actor, Call, Topic } from "weft"
import { Actors } from "weft/actors"
import { Hub } from "weft/hub"

export const fixtures = join(import.meta.dirname, "fixtures")

/** Every released fixture of one kind. It throws if the first has gone. */
export const fixturesOf = (
  kind:
    | `${"sqlite" | "postgres"}${"" | "-collections" | "-jobs" | "-upgrades" | "-hub"}`
    | "redis"
    | "redis-sentinel"
    | "wire"
): Array<string> => {
  const names = readdirSync(fixtures).filter((name) => new RegExp(`^${kind}-\\d+\\.[a-z]+$`).test(name))
  if (names.some((name) => name.startsWith(`${kind}-1.`))) return names
  throw new Error(`The fixture ${kind}-1 is missing. Restore it from git.`)
}

/** The time at which everything in a fixture happened. */
export const WRITTEN = Date.UTC(2026, 0, 1)
export const MINUTE = 60_000
export const YEAR = 365 * 24 * 60 * MINUTE

export const ODD_KEY = "Zoë/部屋 {1}.%'🧵"
export const ODD_TEXT = 'naïve 日本語 🧵 "\\\n\t\0\ud800'
export const LARGE_TEXT = "größer ".repeat(3000)
export const PLACED_KEYS = Array.from({ length: 48 }, (_, n) => (n % 2 === 0 ? `placed ${n}` : `场所🧵${n}`))

/** Its date stands still, so that nothing expires with the calendar. Timers run unless `timers` stops them. */
export const clockAt = (millis: number, timers: "running" | "stopped" = "running"): Layer.Layer<never> => {
  const real = Effect.runSync(Clock.Clock)
  const nanos = BigInt(millis) * 1_000_000n
  const monotonic = () => (timers === "running" ? real.monotonicTimeNanosUnsafe() : 0n)
  return Layer.succeed(Clock.Clock, {
    currentTimeMillisUnsafe: () => millis,
    currentTimeMillis: Effect.succeed(millis),
    currentTimeNanosUnsafe: () => nanos,
    currentTimeNanos: Effect.succeed(nanos),
    monotonicTimeNanosUnsafe: monotonic,
    monotonicTimeNanos: Effect.sync(monotonic),
    sleep: (duration) => real.sleep(duration)
  })
}

const Text = Schema.Struct({ text: Schema.String })
const Lines = Schema.Array(Schema.String)

export const Notes = Topic.make("notes", { event: Text, history: { size: 3, ttl: "1 hour" } })
export const Annals = Topic.make("annals", { event: Text, history: { size: 10, ttl: Infinity } })
export const Room = Topic.make("room", { event: Text, presence: Schema.Struct({ name: Schema.String }) })

export const textsOf = (topic: typeof Notes | typeof Annals, key: string) =>
  Effect.map(Hub.history(topic, key), ({ events }) => events.map((it) => (it._tag === "Event" ? it.value.text : it)))

export class Blank extends Schema.TaggedError<Blank>()("Blank", { lines: Schema.Int }) {}

const messages = {
  Write: Call.make({ input: Text, output: Lines, error: Blank }),
  Read: Call.make({ output: Lines, idempotent: true }),
  Ring: Call.make(),
  SetAlarms: Call.make({ input: Text }),
  Alarms: Call.make({ output: Schema.Record(Schema.String, Schema.Int), idempotent: true }),
  Send: Call.make({ input: Text }),
  SignWithNode: Call.make(),
  Delete: Call.make()
}
export const Diary = Actor.make("Diary", messages)
/** It does not run while a fixture is written, so tells to it stay in their outbox. */
export const Archive = Actor.make("Archive", messages)

/** `node` is the name with which they sign, and `woken` collects the keys of those that wake. */
export const diaries = <A extends typeof Diary | typeof Archive>(
  actor: A,
  { node = "", woken = new Set<string>() } = {}
) =>
  Actors.layer(actor as typeof Diary, {
    state: Schema.Struct({ lines: Lines }),
    initial: () => ({ lines: [] }),
    version: 2,
    upgrades: { 1: (text: string) => ({ lines: [text] }) },
    wake: ({ key }) => Effect.sync(() => void woken.add(key)),
    on: {
      Write: ({ text }, self) =>
        text === ""
          ? Effect.fail(new Blank({ lines: self.state.lines.length }))
          : Effect.map(self.set({ lines: [...self.state.lines, text] }), () => self.state.lines),
      Read: (_, self) => Effect.succeed(self.state.lines),
      Ring: (_, self) => self.set({ lines: [...self.state.lines, "rang"] }),
      SetAlarms: (input, self) =>
        Effect.andThen(self.setAlarm("bientôt", MINUTE).Write(input), self.setAlarm("next year", YEAR).Ring()),
      Alarms: (_, self) => Effect.succeed(Object.fromEntries(self.alarms)),
      Send: (input, self) =>
        Effect.all(
          [
            self.publish(Notes, "sent", input),
            self.publish(Notes, "sent", { text: "second" }),
            self.publish(Annals, ODD_KEY, input),
            self.tell(Archive, ODD_KEY).Write(input),
            self.tell(Archive, ODD_KEY).Ring(),
            self.tell(Diary, "told").Write(input)
          ],
          { discard: true }
        ),
      SignWithNode: (_, self) => self.set({ lines: [node] }),
      Delete: (_, self) => self.delete
    }
  }) as Layer.Layer<Actors.Hosted<A["name"]>, never, Layer.Services<typeof firstDiaries>>

/** An earlier release of the program, whose state was one line. */
export const firstDiaries = Actors.layer(Actor.make("Diary", { Write: messages.Write }), {
  state: Schema.String,
  initial: () => "",
  on: { Write: ({ text }, self) => Effect.as(self.set(text), [text]) }
})
