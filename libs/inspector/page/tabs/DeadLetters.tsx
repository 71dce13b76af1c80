// The tab of dead letters, which is the only one that can change anything.
import { use, useState } from "react"
import type { Output } from "../../src/internal/contract.ts"
import { relativeTime } from "../format.ts"
import { Badge, Card, Json, Loaded, Name, Pages, Problem, visible } from "../parts.tsx"
import { messageOf, once, Session, usePoll } from "../session.ts"

type Letter = Output<"DeadLetters">["letters"][number]

export const DeadLetters = ({ overview: { node, now, deadLetters } }: { readonly overview: Output<"Overview"> }) => {
  const { client } = use(Session)
  const [cursors, setCursors] = useState<ReadonlyArray<string>>([])
  const [outcome, setOutcome] = useState<{ readonly done?: string; readonly failed?: string }>({})
  const [isChanging, setChanging] = useState(false)
  const after = cursors.at(-1)
  // The list is read again when the number of letters changes, and after each change from here.
  const polled = usePoll((calls, options) => calls.DeadLetters({ after }, options), [after, deadLetters, outcome], once)

  const change = (call: "RetryDeadLetter" | "DropDeadLetter", { id, actor, key, message }: Letter): void => {
    if (isChanging) return
    const what = visible(`${message} to ${actor} ${key}`)
    if (call === "DropDeadLetter" && !confirm(`Drop ${what}? It will never be delivered.`)) return
    setChanging(true)
    void client.calls[call]({ id })
      .then(
        (text) => setOutcome({ done: `${what}: ${text}` }),
        (error: unknown) => setOutcome({ failed: `${what}: ${messageOf(error)}` })
      )
      .finally(() => setChanging(false))
  }

  return (
    <>
      <Problem text={outcome.failed} />
      {outcome.done && (
        <p className="notice done" role="status">
          {outcome.done}
        </p>
      )}
      <Loaded polled={polled}>
        {({ letters, hasMore }) => (
          <Card
            title="Alarms and tells that could not be delivered"
            note={!node.allowsChanges && "Retrying and dropping need the option allowChanges"}
          >
            {letters.length === 0 && <p className="empty">There are no dead letters.</p>}
            <ul className="letters" aria-busy={isChanging}>
              {letters.map((letter) => (
                <li key={letter.id}>
                  <Description letter={letter} now={now} />
                  {node.allowsChanges && (
                    <div className="buttons">
                      <button onClick={() => change("RetryDeadLetter", letter)}>Retry</button>
                      <button className="alarming" onClick={() => change("DropDeadLetter", letter)}>
                        Drop
                      </button>
                    </div>
                  )}
                </li>
              ))}
            </ul>
            <Pages cursors={cursors} next={hasMore ? letters.at(-1)?.id : undefined} onChange={setCursors} />
          </Card>
        )}
      </Loaded>
    </>
  )
}

const Description = ({ letter, now }: { readonly letter: Letter; readonly now: number }) => {
  const { kind, actor, key, message, json, from, reason, error, at } = letter
  return (
    <div>
      <h3>
        <Name text={message} /> to <Name text={actor} /> <Name text={key} to={{ tab: "actors", actor, key }} />{" "}
        <Badge tone="bad">{reason}</Badge>
      </h3>
      <p className="note">
        {kind === "alarm" ? "The alarm" : "A tell from"} <Name text={from} />, set aside{" "}
        {relativeTime(Math.min(at, now), now)}
      </p>
      <p>{visible(error)}</p>
      <Json text={json} />
    </div>
  )
}
