// Each case differs from a correct program with jobs by one mistake. One compiler run checks them all.
import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const correct = `
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, Call, Job, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"

class TooLong extends Schema.TaggedError<TooLong>()("TooLong", {}) {}
class Other extends Schema.TaggedError<Other>()("Other", {}) {}
class Model extends Context.Service<Model, string>()("Model") {}
declare const tokens: (prompt: string, signal: AbortSignal) => AsyncIterable<string>
const Done = Topic.make("done", { event: Schema.String })
const Summary = Job.make("Summary", { input: Schema.String, item: Schema.String, result: Schema.Number, error: TooLong })
const Plain = Job.make("Plain", { input: Schema.String, item: Schema.String })
const Doc = Actor.make("Doc", { Ask: Call.make({ input: Schema.Struct({ text: Schema.String }) }), Ended: Job.onEnd(Summary) })

const DocLive = Actors.layer(Doc, {
  state: Schema.Number,
  initial: () => 0,
  collections: { lines: Schema.String },
  on: {
    Ask: ({ text }, self) => Jobs.startOnCommit(self, Summary, self.key, text, { onEnd: "Ended" }),
    Ended: ({ end }, self) => self.set(end.status === "done" ? end.result : 0)
  }
})

const SummaryLive = Jobs.layer(Summary, {
  run: Effect.fnUntraced(function* (prompt, job) {
    if (prompt.length > 9) return yield* new TooLong()
    yield* job.emit(yield* Model)
    yield* Actors.ask(Doc, job.key).Ask({ text: prompt })
    yield* Hub.publish(Done, job.key, prompt)
    return job.emitted.length
  })
})
export const generated = Jobs.layer(Summary, { async *run(prompt) { yield prompt; return 1 } })
export const iterated = Jobs.layer(Plain, { run: (prompt, { signal }) => tokens(prompt, signal) })
export const streamed = Jobs.layer(Plain, { run: (prompt) => Stream.make(prompt) })

const live = SummaryLive.pipe(
  Layer.provide([DocLive, Layer.succeed(Model, "m")]),
  Layer.provide([Hub.layerMemory, ActorStore.layerMemory])
)
const program = Effect.andThen(Jobs.start(Summary, "k", "hello"), Stream.runCollect(Jobs.follow(Summary, "k")))
export const updates: Promise<Array<Job.Update<typeof Summary>>> = Effect.runPromise(Effect.provide(program, live))
`

const mistakes: Array<[name: string, from: string, to: string, says: string]> = [
  ["a wrong input", '"k", "hello"', '"k", 1', "'number' is not assignable to parameter of type 'string'"],
  ["a wrong item", "job.emit(yield* Model)", "job.emit(1)", "'number' is not assignable to parameter of type 'string'"],
  ["a wrong result", "return job.emitted.length", "return job.key", "'string' is not assignable to type 'number'"],
  ["an undeclared error", "new TooLong()", "new Other()", "Other"],
  ["a wrong yield", "yield prompt;", "yield 1;", "'number' is not assignable to type 'string'"],
  ["a Stream for a job with a result", "streamed = Jobs.layer(Plain", "streamed = Jobs.layer(Summary", "'Stream<"],
  ["a message that takes no end", 'onEnd: "Ended"', 'onEnd: "Ask"', `'"Ask"' is not assignable to type '"Ended"'`],
  ["a result that may be absent", 'end.status === "done" ? end.result : 0', "end.result", "'result' does not exist"],
  ["a missing service", ', Layer.succeed(Model, "m")', "", "'Model' is not assignable"],
  ["a job with no layer", "Jobs.start(Summary", "Jobs.start(Plain", `'Hosted<"Plain">' is not assignable`]
]

const messages = compile([correct, ...mistakes.map(([, from, to]) => correct.replace(from, to))])

it("jobs compile without annotations", () => expect(messages[0]).toEqual([]))

it.each(mistakes.map(([name, , , says], index) => ({ name, says, index })))(
  "with jobs, $name fails to compile, with one message",
  ({ says, index }) => {
    expect(messages[index + 1]).toEqual([expect.stringContaining(says)])
  }
)
