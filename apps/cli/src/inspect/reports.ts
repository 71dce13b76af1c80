// Turns the inspector's replies into lines for a terminal.
import type { Call } from "weft"
import type { Inspector } from "weft/inspector"
import { escapeControls } from "../output.ts"
import { columns, escapeLine, partOf, size, span, sparkline, table } from "./text.ts"

type Calls = typeof Inspector.contract.calls
export type Reply<Name extends keyof Calls> = Call.Output<Calls[Name]>
type Sample = Reply<"Overview">["samples"][number]
type Lines = Array<string>

const CHART_SAMPLES = 40

export const heading = ({ node, now }: Reply<"Overview">): string =>
  `Node ${escapeLine(node.name)}, pid ${node.pid}, up ${span(now - node.startedAt)}, ` +
  (node.allowsChanges ? "changes allowed" : "read-only")

const awake = (title: string, actors: Reply<"Actors">["awake"]): Lines =>
  table(title, actors, {
    TYPE: ({ actor }) => actor,
    KEY: ({ key }) => key,
    STATUS: ({ turn }) => (turn === undefined ? "idle" : turn.isStuck ? "stuck" : "busy"),
    MESSAGE: ({ turn }) => turn?.message,
    CALLER: ({ turn }) => turn?.caller.text,
    FOR: ({ turn }) => span(turn?.ageMillis),
    MAILBOX: ({ mailboxMessages }) => mailboxMessages,
    OUTBOX: ({ outboxMessages }) => outboxMessages
  })

const FIGURES: ReadonlyArray<
  readonly [label: string, field: keyof Sample, show?: (value: number) => string | undefined]
> = [
  ["Connections", "connections"],
  ["Messages in/s", "messagesIn"],
  ["Messages out/s", "messagesOut"],
  ["Failed/s", "failed"],
  ["Refused/s", "refused"],
  ["Declared errors/s", "declared"],
  ["Mean latency", "meanMillis", span],
  ["99% within", "p99Millis", span],
  ["Event loop busy", "busy", (share) => `${Math.round(share * 100)}%`],
  ["Resident memory", "residentBytes", size]
]

export const overview = ({ samples, methods, stuck, stuckCount, deadLetters }: Reply<"Overview">): Lines => {
  const figures = FIGURES.map(([label, field, show]) => {
    const values = samples.slice(-CHART_SAMPLES).map((sample) => sample[field])
    const latest = values.at(-1) ?? null
    return [label, latest !== null && show ? show(latest) : latest, values.length > 1 ? sparkline(values) : ""]
  })
  return [
    ...awake(partOf("Stuck actors", stuck.length, stuckCount), stuck),
    "",
    ...columns([...figures, ["Dead letters", deadLetters, ""]]),
    ...table("Requests since the inspector was opened", methods, {
      METHOD: ({ name }) => name,
      "PER SECOND": ({ perSecond }) => perSecond,
      REQUESTS: ({ requests }) => requests,
      FAILED: ({ failed }) => failed,
      DECLARED: ({ declared }) => declared,
      MEAN: ({ meanMillis }) => span(meanMillis),
      "99% WITHIN": ({ p99Millis }) => span(p99Millis)
    })
  ]
}

export const users = ({ routes, users, matches }: Reply<"Users">): Lines => [
  ...table("By route", routes, { ROUTE: ({ route }) => route, CONNECTIONS: ({ connections }) => connections }),
  ...table(partOf("By user", users.length, matches), users, {
    USER: ({ user }) => user ?? "(not signed in)",
    CONNECTIONS: ({ connections }) => connections,
    BUFFERED: ({ bufferedBytes }) => size(bufferedBytes)
  })
]

export const connections = ({ connections, matches }: Reply<"Connections">): Lines =>
  table(partOf("Open connections", connections.length, matches), connections, {
    ID: ({ id }) => id,
    ROUTE: ({ route }) => route,
    TRANSPORT: ({ transport }) => transport,
    ADDRESS: ({ address }) => address,
    BUFFERED: ({ bufferedBytes }) => size(bufferedBytes)
  })

export const topics = ({ keys, matches }: Reply<"Topics">): Lines =>
  table(partOf("Busiest keys", keys.length, matches), keys, {
    TOPIC: ({ topic }) => topic,
    KEY: ({ key }) => key,
    "EVENTS/S": ({ eventsPerSecond }) => eventsPerSecond,
    "DATA/S": ({ bytesPerSecond }) => size(bytesPerSecond),
    SUBSCRIBERS: ({ subscribers }) => subscribers
  })

export const actors = (reply: Reply<"Actors"> & { readonly stored?: Reply<"StoredActors"> }): Lines => [
  ...table("Types", reply.types, { TYPE: ({ name }) => name, AWAKE: (type) => type.awake }),
  ...awake(`Awake on this node${reply.hasMore ? ` (the first ${reply.awake.length})` : ""}`, reply.awake),
  ...(reply.stored ? table("In the store", reply.stored.keys, { KEY: (key) => key }) : []),
  ...(reply.stored?.hasMore ? ["For more, give --after the last key."] : [])
]

export const actor = (found: Reply<"Actor">): Lines => {
  const { turn, alarms, outbox, state } = found
  const facts = [
    ["Status", turn?.isStuck ? "stuck" : found.status],
    ["Message", turn?.message],
    ["Caller", turn?.caller.text],
    ["Running for", span(turn?.ageMillis)],
    ["Step", turn?.step],
    ["Mailbox", found.status === "unknown" ? undefined : found.mailboxMessages],
    ["Runs on", found.owner],
    ["Incomplete", found.incomplete],
    ["State version", state?.version]
  ]
  const now = ["", ...columns(facts.filter(([, value]) => value !== undefined))]
  // The rest comes from the store. To print "none" for what could not be read would be wrong.
  if (found.incomplete === "store unavailable") return now
  return [
    ...now,
    ...table(partOf("Alarms", alarms.length, found.alarmCount), alarms, {
      NAME: ({ name }) => name,
      DUE: ({ at }) => new Date(at).toJSON(),
      MESSAGE: ({ message }) => message,
      INPUT: ({ json }) => json
    }),
    ...table(partOf("Outbox", outbox.length, found.outboxCount), outbox, {
      KIND: ({ kind }) => kind,
      TO: ({ to }) => to,
      KEY: ({ key }) => key,
      VALUE: ({ json }) => json
    }),
    "",
    ...(state ? [state.isCut ? "State (only its start)" : "State", escapeControls(state.json)] : ["State: none"])
  ]
}

export const jobs = ({ types, running }: Reply<"Jobs">): Lines => [
  ...table("Since this node started", types, {
    JOB: ({ name }) => name,
    RUNNING: (type) => type.running,
    DONE: ({ ends }) => ends.done,
    FAILED: ({ ends }) => ends.failed,
    CANCELLED: ({ ends }) => ends.cancelled,
    INTERRUPTED: ({ ends }) => ends.interrupted,
    ITEMS: ({ items }) => items
  }),
  ...table("Running on this node", running, {
    JOB: ({ job }) => job,
    KEY: ({ key }) => key,
    "STARTED BY": ({ user }) => user,
    FOR: ({ ageMillis }) => span(ageMillis),
    ATTEMPT: ({ attempt }) => attempt,
    ITEMS: ({ items }) => items
  })
]

export const deadLetters = ({ letters, hasMore }: Reply<"DeadLetters">): Lines => [
  ...(letters.length === 0 ? ["", "Dead letters: none"] : []),
  ...letters.flatMap((letter) => [
    "",
    ...columns([
      ["Id", letter.id],
      ["Message", `${letter.message} to ${letter.actor} ${letter.key}`],
      ["From", `${letter.kind === "alarm" ? "the alarm" : "a tell from"} ${letter.from}`],
      ["Set aside", `${new Date(letter.at).toJSON()}, as ${letter.reason}`],
      ["Error", letter.error],
      ["Input", letter.json]
    ])
  ]),
  ...(hasMore ? ["", "For more, give --after the last id."] : [])
]
