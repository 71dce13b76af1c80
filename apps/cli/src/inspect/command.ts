// Declares `weft inspect`, with its arguments and flags. It imports its implementation only when it runs.
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Config from "effect/Config"
import { dial, url } from "../client/flags.ts"
import { count, lazily, optional, toggle } from "../flags.ts"

const flags = {
  url,
  words: Argument.String("what").pipe(
    Argument.withDescription(
      "overview (the default), connections [USER], topics, tail TOPIC KEY, actors [TYPE [KEY]], jobs, dead-letters, " +
        "retry ID or drop ID"
    ),
    Argument.variadic()
  ),
  search: optional(
    Flag.String("search"),
    "text",
    "List only users or topics with this text, or actors whose keys start so"
  ),
  after: optional(Flag.String("after"), "key", "List the stored actors or dead letters after this one"),
  watch: toggle("watch", "Show it again every second"),
  count: optional(count("count"), "n", "End a tail after this many events, or --watch after this many times"),
  json: toggle("json", "Print JSON in place of tables"),
  tokenFile: optional(Flag.FileText("token-file"), "file", "Read the inspector's token from this file"),
  token: optional(
    Flag.withFallbackConfig(Flag.Redacted("token"), Config.Redacted("WEFT_INSPECT_TOKEN")),
    "token",
    "The inspector's token (better set WEFT_INSPECT_TOKEN, which ps does not show)"
  ),
  dial
}
export type InspectInput = Command.Command.Config.Infer<typeof flags>

export const inspect = Command.make(
  "inspect",
  flags,
  lazily(() => import("./run.ts"))
).pipe(
  Command.withDescription("Show a server's connections, topics, actors, jobs and dead letters"),
  Command.withExamples([
    { command: "weft inspect localhost:8080/inspect --watch", description: "Traffic, and the actors that are stuck" },
    { command: "weft inspect localhost:8080/inspect actors Order o-17", description: "Open one actor" },
    { command: "weft inspect localhost:8080/inspect tail lines lobby", description: "Follow a key of any topic" }
  ])
)
