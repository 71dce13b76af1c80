// Declares `weft check` and its help. It imports its implementation only when it runs.
import * as Command from "effect/cli/Command"
import { dial, text, token } from "../client/flags.ts"
import { lazily, optional, seconds } from "../flags.ts"

const flags = {
  old: text("old", "The AsyncAPI document that clients were built on: a file, a URL, a route, or - for standard input"),
  new: text("new", "The document of the server that you are about to deploy"),
  timeout: optional(seconds("timeout", 0.01), "seconds", "Give up if a document has not arrived by then (default 30)"),
  token,
  dial
}
export type CheckInput = Command.Command.Config.Infer<typeof flags>

export const check = Command.make(
  "check",
  flags,
  lazily(() => import("./check.ts"))
).pipe(
  Command.withDescription("Name each change to a contract that would break its clients"),
  Command.withExamples([
    { command: "weft check released.json api.json", description: "Compare two saved documents" },
    { command: "weft check wss://example.com/app api.json", description: "Compare with what is running" }
  ])
)
