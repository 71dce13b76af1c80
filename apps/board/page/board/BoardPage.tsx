// One board. It watches the cards once and hands each to a memoized component, so an edit renders only that card.
import { useState } from "react"
import { useView } from "weft/react"
import { Board, type Card, changes, Column } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { Heading } from "../ui/Heading.tsx"
import { Placeholder } from "../ui/Placeholder.tsx"
import { CardColumn } from "./CardColumn.tsx"
import { EditCard } from "./EditCard.tsx"
import { People } from "./People.tsx"
import { SummaryPanel } from "./SummaryPanel.tsx"

export function BoardPage({ board, title }: { board: string; title: string }) {
  const { client, canEdit } = useSession()
  const cards = useView(client, Board, board, "cards", { predict: changes })
  // The editor is kept here, so that it stays open if somebody else moves or deletes its card.
  const [editing, setEditing] = useState<Card>()

  return (
    <>
      <div className="board-title">
        <Heading>{title}</Heading>
        <People board={board} />
      </div>
      <p id="how-to-move" className="muted hint">
        {canEdit
          ? "To move a card, drag its handle, press it, or use the arrow keys on it."
          : "You are a viewer, so this board is read-only."}
      </p>
      {cards.value ? (
        <div className="columns">
          {Column.literals.map((column) => (
            <CardColumn
              key={column}
              board={board}
              column={column}
              cards={cards.value.filter((card) => card.column === column)}
              onEdit={setEditing}
            />
          ))}
        </div>
      ) : (
        <Placeholder view={cards} />
      )}
      <SummaryPanel board={board} />
      {editing && <EditCard board={board} card={editing} onClose={() => setEditing(undefined)} />}
    </>
  )
}
