// Adds cards to a column. The field is free for the next card at once, so a card that fails is kept here.
import { type MouseEvent, useState } from "react"
import { useCall } from "weft/react"
import { Board, type Card, type Cards, changes, type Column } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { report } from "../ui/Notices.tsx"
import { TextForm } from "../ui/TextForm.tsx"

export function AddCard({ board, column }: { board: string; column: Column }) {
  const add = useCall(useSession().client, Board, board, "Add")
  const [failed, setFailed] = useState<Cards>([])
  const discard = (card: Card) => setFailed((failed) => changes.Remove(failed, card))
  const send = async (card: Card) => {
    discard(card)
    const isAdded = await report(add.run(card), `Added “${card.text}” to ${column}.`)
    if (!isAdded) setFailed((failed) => changes.Add(failed, card))
  }

  return (
    <>
      {failed.map((card) => (
        <div key={card.id} className="not-added">
          <p dir="auto">{card.text}</p>
          <div className="actions" onClick={focusHeading}>
            <small className="problem">Not added</small>
            <button onClick={() => send(card)}>Retry</button>
            <button onClick={() => discard(card)}>Discard</button>
          </div>
        </div>
      ))}
      <TextForm
        kind="card"
        label="Add a card"
        action="Add"
        onSubmit={(text) => void send({ id: crypto.randomUUID(), text, column })}
      />
    </>
  )
}

/** Retry and Discard each remove their own button, which would drop the focus. */
const focusHeading = ({ currentTarget }: MouseEvent) =>
  currentTarget.closest("section")?.querySelector("h2")?.focus({ preventScroll: true })
