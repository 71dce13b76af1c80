// The `weft` command and its subcommands. To keep --help quick, the modules imported here hold only flags and help.
import * as Command from "effect/cli/Command"
import { check } from "./check/command.ts"
import { call, connect, describe, history, subscribe, watch } from "./client/commands.ts"
import { inspect } from "./inspect/command.ts"
import { serve, token } from "./serve/commands.ts"

export const weft = Command.make("weft").pipe(
  Command.withDescription("Talk to WebSocket servers, and run a pub/sub service."),
  Command.withExamples([
    { command: "weft connect localhost:8080/echo", description: "Type to any WebSocket server" },
    { command: "weft describe localhost:8080", description: "List what a weft server offers" },
    { command: "weft subscribe localhost:8080 events news", description: "Follow a topic" }
  ]),
  Command.withSubcommands([connect, call, subscribe, history, watch, describe, check, inspect, serve, token])
)
