import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const prelude = `
import type * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { Contract, Job } from "weft"
import type { Client, ClientError, PromiseClient } from "weft/client"
import { type ReactClient, useJob } from "weft/react"

type Same<X, Y> = (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? true : false
declare const typeOf: <X>(value: X) => { is: <Y>(...mismatch: Same<X, Y> extends true ? [] : [X]) => void }

class TooLong extends Schema.TaggedError<TooLong>()("TooLong", {}) {}
const Prompt = Schema.Struct({ text: Schema.String })
const Summary = Job.make("Summary", { input: Prompt, item: Schema.String, result: Schema.Number, error: TooLong })
const Sweep = Job.make("Sweep")
const Secret = Job.make("Secret", { input: Prompt, item: Schema.String })
const App = Contract.make("app", { jobs: [Summary, Sweep] })
declare const effects: Client.Client<typeof App>
declare const promises: PromiseClient.PromiseClient<typeof App>
declare const lean: ReactClient<typeof App>
`

const right = `
const job = promises.job(Summary, "k")
await job.start({ text: "a" }, { timeout: "1 second" })
await promises.job(Sweep, "k").start()
for await (const update of job.follow({ after: 1 })) if (update._tag === "Item") typeOf(update.item).is<string>()
typeOf(job.watch({ signal: AbortSignal.abort() }).get().value).is<ReadonlyArray<string>>()
const state = job.watch({ initial: "", fold: (text, token) => text + token }).get()
typeOf(state.value).is<string>()
if (state.status === "done") typeOf(state.result).is<number>()
if (state.status === "failed") typeOf(state.error).is<TooLong | ClientError>()
const count = effects.job(Summary, "k").watch({ initial: 0, fold: (count) => count + 1 })
typeOf(count).is<Effect.Effect<Client.JobStore<typeof Summary, number>, never, Scope.Scope>>()

const { status, value, result, start } = useJob(lean, Summary, "k", { initial: "", fold: (text, token) => text + token })
typeOf(value).is<string>()
if (status === "done") typeOf(result).is<number>()
await start.run({ text: "a" }, { key: "another" })
typeOf(useJob(promises, Summary, null).value).is<ReadonlyArray<string>>()
await useJob(lean, Sweep, "k").cancel.run()
`

/** Each wrong use, and what its one error must mention. */
const wrong = [
  [`job(Secret, "k").start({ text: "a" })`, `"Secret"`],
  [`job(Summary, "k").start({ txet: "a" })`, "'txet'"],
  [`job(Summary, "k").follow({ after: "1" })`, "'string'"],
  [`job(Summary, "k").watch({ initial: 0, fold: (sum, token) => sum + token })`, "'string'"],
  [`job(Summary, "k").watch({ initial: "", fold: (text, token) => text + token.text })`, "'text'"],
  [`job(Summary, "k").watch({ initial: "" })`, "'fold'"]
]
  .flatMap(([use, mention]) => ["effects", "promises"].map((client) => [`${client}.${use}`, mention]))
  .concat([
    [`useJob(lean, Secret, "k")`, `"Secret"`],
    [`useJob(lean, Summary, "k").start.run("a")`, "'string'"],
    [`useJob(lean, Summary, "k", { initial: 0, fold: (sum, token) => sum + token })`, "'string'"]
  ])

it("types a job from the contract, and gives one error for each wrong use", () => {
  const sources = [right, ...wrong.map(([use]) => use)].map((source) => prelude + source)
  const [errors, ...rest] = compile(sources, { types: [], lib: ["lib.esnext.d.ts", "lib.dom.d.ts"] })
  expect(errors).toEqual([])
  for (const [index, [use, mention]] of wrong.entries()) {
    expect.soft(rest[index], use).toEqual([expect.stringContaining(mention)])
  }
})
