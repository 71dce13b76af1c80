// A list of awake actors, with what each is doing and for whom.
import type { AwakeActor, Turn } from "../../src/internal/contract.ts"
import { duration } from "../format.ts"
import { Badge, Count, Name, Table } from "../parts.tsx"

export const Activity = ({ turn }: { readonly turn: Turn | undefined }) =>
  turn === undefined ? (
    <Badge>idle</Badge>
  ) : (
    <Badge tone={turn.isStuck ? "bad" : "busy"}>{turn.isStuck ? "stuck" : "busy"}</Badge>
  )

export const Caller = ({ caller: { text, user, actor, key } }: { readonly caller: Turn["caller"] }) => (
  <Name
    text={text}
    to={
      actor !== undefined
        ? { tab: "actors", actor, key }
        : user !== undefined
          ? { tab: "connections", user }
          : undefined
    }
  />
)

export const AwakeTable = ({
  actors,
  empty
}: {
  readonly actors: ReadonlyArray<AwakeActor>
  readonly empty: string
}) => (
  <Table
    rows={actors}
    idOf={({ actor, key }) => `${actor} ${key}`}
    empty={empty}
    columns={[
      ["Key", ({ actor, key }) => <Name text={key} to={{ tab: "actors", actor, key }} />],
      ["Type", ({ actor }) => actor],
      ["Status", ({ turn }) => <Activity turn={turn} />],
      ["Message", ({ turn }) => turn && <Name text={turn.message} />],
      ["Caller", ({ turn }) => turn && <Caller caller={turn.caller} />],
      ["Running for", ({ turn }) => turn && duration(turn.ageMillis), "number"],
      ["Mailbox", ({ mailboxMessages }) => <Count value={mailboxMessages} />, "number"],
      ["Outbox", ({ outboxMessages }) => <Count value={outboxMessages} />, "number"]
    ]}
  />
)
