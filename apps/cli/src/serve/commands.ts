// Declares `weft serve` and `weft token`, and their help. Each one imports its implementation only when it runs.
import * as Command from "effect/cli/Command"
import { lazily } from "../flags.ts"
import { serveFlags, tokenFlags } from "./flags.ts"

export const serve = Command.make(
  "serve",
  serveFlags,
  lazily(() => import("./serve.ts"))
).pipe(
  Command.withDescription("Run a pub/sub service: backends POST to /publish, and clients subscribe"),
  Command.withExamples([
    { command: "weft serve", description: "Try it on this machine, with no secrets" },
    { command: "weft serve --sqlite weft.sqlite --history-ttl 86400", description: "Keep history for a day, on disk" },
    {
      command: "WEFT_API_KEY=... WEFT_JWT_SECRET=... weft serve --host 0.0.0.0 --origins https://example.com",
      description: "Serve other machines"
    }
  ])
)

export const token = Command.make(
  "token",
  tokenFlags,
  lazily(() => import("./token.ts"))
).pipe(
  Command.withDescription("Print a token for trying out weft serve"),
  Command.withExamples([
    { command: "weft token --user ann --key news --key 'room:*'", description: "Sign one with WEFT_JWT_SECRET" }
  ])
)
