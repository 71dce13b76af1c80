// `weft inspect`: reads an inspector's contract, and prints what its page would show.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import type { Client } from "weft/client"
import { Inspector } from "weft/inspector"
import { follow } from "../client/follow.ts"
import { Failure } from "../Failure.ts"
import { escapeControls, print, status } from "../output.ts"
import type { InspectInput } from "./command.ts"
import * as reports from "./reports.ts"
import { fitted, escapeLine } from "./text.ts"

type Calls = Client.Client<typeof Inspector.contract>["calls"]
type Problem = { readonly _tag: string; readonly message: string; readonly reason?: unknown }

/** A reply, and the same as lines. */
type Report = Effect.Effect<{ readonly reply: object; readonly lines: Array<string> }, Problem>

interface Action {
  /** The words that may follow its name. Those in brackets may be left out. */
  readonly usage: string
  readonly run: (calls: Calls, words: ReadonlyArray<string>, flags: InspectInput) => Effect.Effect<void, Problem>
}

const TOKEN_REMEDY = "Set WEFT_INSPECT_TOKEN to the inspector's token, or give --token-file."

/** Moves to the top left, and clears the screen. */
const CLEAR = "\u001b[H\u001b[J"

const report = <A extends object>(call: Effect.Effect<A, Problem>, show: (reply: A) => Array<string>): Report =>
  Effect.map(call, (reply) => ({ reply, lines: show(reply) }))

/** A server measures only while an inspector is connected, so its first rates take a second. */
const sampled = (calls: Calls): Effect.Effect<reports.Reply<"Overview">, Problem> =>
  Effect.flatMap(calls.Overview({}), (reply) =>
    reply.samples.length > 0 ? Effect.succeed(reply) : Effect.delay(sampled(calls), "250 millis")
  )

/** An action that prints a report below the node's name: once, or with --watch every second. */
const showing = (usage: string, load: (...given: Parameters<Action["run"]>) => Report): Action => ({
  usage,
  run: Effect.fnUntraced(function* (calls, words, flags) {
    const { stdout } = process
    for (let left = flags.watch ? (flags.count ?? Infinity) : 1; left > 0; left--) {
      const { reply, lines } = yield* load(calls, words, flags)
      const overview = yield* calls.Overview({ after: Number.MAX_SAFE_INTEGER })
      const all = [reports.heading(overview), ...lines].join("\n")
      if (flags.json) yield* print(escapeControls(JSON.stringify({ node: overview.node, ...reply })))
      else if (!flags.watch) yield* print(all)
      else if (!stdout.isTTY) yield* print(`${all}\n`)
      else {
        stdout.write(CLEAR)
        yield* print(fitted(all, stdout))
      }
      if (left > 1) yield* Effect.sleep("1 second")
    }
  })
})

const tail: Action["run"] = (calls, [topic, key], { json, count = Infinity }) =>
  calls.Tail({ topic, key }).pipe(
    Stream.tap(({ skipped }) =>
      Effect.sync(() => skipped > 0 && status(`Events left out, because the key is busy: ${skipped}.`))
    ),
    Stream.flatMap(({ events }) => Stream.fromIterable(events)),
    Stream.take(count),
    Stream.runForEach((event) => print(escapeLine(json ? JSON.stringify(event) : `${event.offset} ${event.json}`)))
  )

const actors = (
  calls: Calls,
  [actor, key]: ReadonlyArray<string | undefined>,
  { search: prefix, after }: InspectInput
): Report => {
  const awake = calls.Actors({ actor, prefix })
  if (actor === undefined) return report(awake, reports.actors)
  if (key !== undefined) return report(calls.Actor({ actor, key }), reports.actor)
  const both = Effect.zipWith(awake, calls.StoredActors({ actor, prefix, after }), (list, stored) => ({
    ...list,
    stored
  }))
  return report(both, reports.actors)
}

const changing = (call: "RetryDeadLetter" | "DropDeadLetter"): Action => ({
  usage: "ID",
  run: (calls, [id]) => Effect.map(calls[call]({ id }), status)
})

const ACTIONS: Readonly<Record<string, Action>> = {
  overview: showing("", (calls) => report(sampled(calls), reports.overview)),
  connections: showing("[USER]", (calls, [user], { search }) =>
    user === undefined
      ? report(calls.Users({ search }), reports.users)
      : report(calls.Connections({ user }), reports.connections)
  ),
  topics: showing("", (calls, _, { search }) =>
    report(Effect.andThen(sampled(calls), calls.Topics({ search })), reports.topics)
  ),
  tail: { usage: "TOPIC KEY", run: tail },
  actors: showing("[TYPE] [KEY]", actors),
  jobs: showing("", (calls) => report(calls.Jobs({}), reports.jobs)),
  "dead-letters": showing("", (calls, _, { after }) => report(calls.DeadLetters({ after }), reports.deadLetters)),
  retry: changing("RetryDeadLetter"),
  drop: changing("DropDeadLetter")
}

const explain = ({ _tag, message, reason }: Problem): Failure => {
  if (_tag === "ClientStopped" && reason === "refused") return new Failure({ message: `${message} ${TOKEN_REMEDY}` })
  const isOtherRoute = _tag === "RequestRefused" && reason === "not found"
  return new Failure({ message: isOtherRoute ? "That route is not an inspector. Check the path." : message })
}

export const run = Effect.fnUntraced(function* (flags: InspectInput) {
  const [name = "overview", ...words] = flags.words
  if (!Object.hasOwn(ACTIONS, name)) {
    return yield* new Failure({ message: `Cannot inspect "${name}". Choose from ${Object.keys(ACTIONS).join(", ")}.` })
  }
  const { usage, run: act } = ACTIONS[name]
  const expected = usage.split(" ").filter(Boolean)
  if (words.length > expected.length || words.length < expected.filter((word) => !word.startsWith("[")).length) {
    return yield* new Failure({ message: `Write it as: weft inspect URL ${name} ${usage}` })
  }
  const token = flags.tokenFile === undefined ? flags.token : Redacted.make(flags.tokenFile)
  if (token === undefined) return yield* new Failure({ message: `There is no token. ${TOKEN_REMEDY}` })
  yield* follow("inspect", { ...flags, token, contractVersion: undefined }, Inspector.contract, ({ calls }) =>
    Effect.mapError(act(calls, words, flags), explain)
  )
})
