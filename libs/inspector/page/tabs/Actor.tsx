// One actor: its running turn, its alarms, its outbox and its state.
import type { ReactNode } from "react"
import type { Input, Output } from "../../src/internal/contract.ts"
import { count, duration, relativeTime } from "../format.ts"
import { Badge, Card, Facts, Json, Loaded, Name, shownOf, Table, Trail, visible } from "../parts.tsx"
import { usePoll } from "../session.ts"
import { Activity, Caller } from "./AwakeTable.tsx"

type Found = Output<"Actor">

const STEPS: Readonly<Record<string, string>> = { wake: "Waking up", handler: "Its handler", store: "The store" }

/** A large state is costly to read, so it is read less often. */
const delayMillis = (found: Found | undefined): number => (found?.state?.isCut ? 10_000 : 1000)

export const Actor = ({ address, now }: { readonly address: Input<"Actor">; readonly now: number }) => {
  const polled = usePoll((calls, options) => calls.Actor(address, options), [], delayMillis)
  return (
    <>
      <Trail back={{ tab: "actors" }} list="Actors">
        <Name text={address.actor} /> <Name text={address.key} />
      </Trail>
      <Loaded polled={polled}>{(found) => <Details found={found} now={now} />}</Loaded>
    </>
  )
}

const factsOf = ({ status, turn, mailboxMessages, owner }: Found): Array<[string, ReactNode]> => {
  const facts: Array<[string, ReactNode]> = [["Status", turn ? <Activity turn={turn} /> : <Badge>{status}</Badge>]]
  if (turn !== undefined) {
    facts.push(
      ["Message", <Name text={turn.message} />],
      ["Caller", <Caller caller={turn.caller} />],
      ["Running for", duration(turn.ageMillis)],
      ["Waiting on", STEPS[turn.step] ?? turn.step]
    )
  }
  if (status !== "unknown") facts.push(["Mailbox", count(mailboxMessages)])
  if (owner !== undefined) facts.push(["Runs on", owner])
  return facts
}

const Details = ({ found, now }: { readonly found: Found; readonly now: number }) => {
  const { turn, incomplete } = found
  return (
    <>
      {incomplete !== undefined && <p className="notice">Some of this is missing: {incomplete}.</p>}
      <Card title="Now" tone={turn?.isStuck ? "bad" : undefined}>
        <Facts facts={factsOf(found)} />
      </Card>
      {incomplete !== "store unavailable" && <Stored found={found} now={now} />}
    </>
  )
}

/** The parts that are read from the store. */
const Stored = ({ found, now }: { readonly found: Found; readonly now: number }) => {
  const { alarms, alarmCount, outbox, outboxCount, state } = found
  return (
    <>
      <div className="halves">
        <Card title="Alarms" note={shownOf(alarms.length, alarmCount)}>
          <Table
            rows={alarms}
            idOf={({ name }) => name}
            empty="None is set."
            columns={[
              ["Name", ({ name }) => <Name text={name} />],
              [
                "Due",
                ({ at }) => <span className={at < now - 1000 ? "alarming" : ""}>{relativeTime(at, now)}</span>,
                "number"
              ],
              ["Message", ({ message }) => <Name text={message} />],
              ["Input", ({ json }) => <Json text={json} />]
            ]}
          />
        </Card>
        <Card title="Outbox" note={shownOf(outbox.length, outboxCount)}>
          <Table
            rows={outbox}
            idOf={(_, index) => index}
            empty="Nothing waits to be delivered."
            columns={[
              ["Kind", ({ kind }) => kind],
              ["To", ({ to }) => <Name text={to} />],
              ["Key", ({ key }) => <Name text={key} />],
              ["Value", ({ json }) => <Json text={json} />]
            ]}
          />
        </Card>
      </div>
      <Card
        title="State"
        note={[
          state?.version !== undefined && `Version ${state.version}`,
          state?.isCut && "Only its start, read every 10 s"
        ]
          .filter(Boolean)
          .join(" · ")}
      >
        {state === undefined ? (
          <p className="empty">Nothing is stored under this key.</p>
        ) : (
          <pre tabIndex={0} aria-label="State">
            {visible(state.json)}
          </pre>
        )}
      </Card>
    </>
  )
}
