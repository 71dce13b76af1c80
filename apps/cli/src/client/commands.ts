// Declares the client commands and their help. Each one imports its implementation only when it runs.
import * as Command from "effect/cli/Command"
import { lazily } from "../flags.ts"
import { callFlags, connectFlags, describeFlags, historyFlags, subscribeFlags, watchFlags } from "./flags.ts"

export const connect = Command.make(
  "connect",
  connectFlags,
  lazily(() => import("./connect.ts"))
).pipe(
  Command.withDescription("Send lines to any WebSocket server, and print its messages"),
  Command.withExamples([
    { command: "weft connect localhost:8080/echo", description: 'Type messages; "exit" or Ctrl-D ends' },
    {
      command: "echo hello | weft connect wss://example.com -H 'Cookie: id=1'",
      description: "Send one, print the replies"
    }
  ])
)

export const call = Command.make(
  "call",
  callFlags,
  lazily(() => import("./call.ts"))
).pipe(
  Command.withDescription("Make a call, and print its result or its items as JSON lines"),
  Command.withExamples([
    { command: `weft call localhost:8080/chat Say '{"text":"hi"}'`, description: "Make a call" },
    { command: `weft call localhost:8080/chat Counter.Add '{"n":1}' --key visits`, description: "Send to an actor" },
    { command: `weft call localhost:8080/app Summary.start '"Some text"' --key s1`, description: "Start a job" },
    { command: "weft call localhost:8080/app Summary.follow --key s1", description: "Print its items and its end" }
  ])
)

export const subscribe = Command.make(
  "subscribe",
  subscribeFlags,
  lazily(() => import("./subscribe.ts"))
).pipe(
  Command.withDescription("Print a topic's events as JSON lines; reconnect, resume and report gaps"),
  Command.withExamples([
    { command: "weft subscribe localhost:8080 events news --last 10", description: "Ten recent events, then new ones" }
  ])
)

export const history = Command.make(
  "history",
  historyFlags,
  lazily(() => import("./history.ts"))
).pipe(
  Command.withDescription("Print the events that a topic's history holds, oldest first"),
  Command.withExamples([
    { command: "weft history localhost:8080 events news --last 50 --positions", description: "The newest fifty" },
    { command: "weft history localhost:8080 events news --last 50 --before 151", description: "Offsets 101 to 150" }
  ])
)

export const watch = Command.make(
  "watch",
  watchFlags,
  lazily(() => import("./watch.ts"))
).pipe(
  Command.withDescription("Print an actor's view as a line of JSON, and again after each change"),
  Command.withExamples([
    { command: "weft watch localhost:8080/app Board b1 cards", description: "Follow a view" },
    { command: "weft watch localhost:8080/app Board b1 cards --count 1", description: "Print its value once" }
  ])
)

export const describe = Command.make(
  "describe",
  describeFlags,
  lazily(() => import("./describe.ts"))
).pipe(
  Command.withDescription("Print the calls, topics, actors, views and jobs that a server offers"),
  Command.withExamples([
    { command: "weft describe localhost:8080", description: "Read the contract" },
    { command: "weft describe localhost:8080 --asyncapi > api.json", description: "Save it for other tools" }
  ])
)
