// `weft check`: compares two documents of a contract, prints each finding, and says by its exit status what they add up to.
import * as Effect from "effect/Effect"
import { Failure, messageOf } from "../Failure.ts"
import { oneLine, status } from "../output.ts"
import type { CheckInput } from "./command.ts"
import { compare } from "./compare.ts"
import type { Verdict } from "./Finding.ts"
import { load } from "./load.ts"

const ExitCode = { breaks: 1, usage: 2, unreadable: 3, unknown: 4 }

const HEADINGS: Record<Verdict, string> = { breaks: "Breaks", unknown: "Cannot judge", note: "Note" }

const changes = (count: number): string => `${count} ${count === 1 ? "change" : "changes"}`

export const run = Effect.fnUntraced(function* (flags: CheckInput) {
  if (flags.old === "-" && flags.new === "-") {
    return yield* new Failure({ message: "Only one document can come from standard input.", exitCode: ExitCode.usage })
  }
  const findings = yield* Effect.all([load("OLD", flags.old, flags), load("NEW", flags.new, flags)]).pipe(
    Effect.flatMap(([old, now]) => Effect.try({ try: () => compare(old, now), catch: (error) => error })),
    Effect.mapError((error) => new Failure({ message: messageOf(error), exitCode: ExitCode.unreadable }))
  )
  const lines = findings.map(({ verdict, place, text }) => oneLine(`${HEADINGS[verdict]}: ${place}: ${text}`))
  // `print` would wait for the reader, and one that closed the pipe early would then end the command with status 0.
  process.stdout.write(lines.map((line) => `${line}\n`).join(""))
  const [breaks, unknown] = ["breaks", "unknown"].map(
    (wanted) => findings.filter(({ verdict }) => verdict === wanted).length
  )
  if (breaks > 0) {
    const rest = unknown > 0 ? `, and ${unknown} more cannot be judged` : ""
    return yield* new Failure({
      message: `${changes(breaks)} would break a client of OLD${rest}.`,
      exitCode: ExitCode.breaks
    })
  }
  if (unknown > 0) {
    const message = `${changes(unknown)} cannot be judged from the documents, and must be checked by hand.`
    return yield* new Failure({ message, exitCode: ExitCode.unknown })
  }
  status("Compatible: no change would break a client of OLD.")
})
