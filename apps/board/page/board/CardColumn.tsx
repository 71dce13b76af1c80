// One column, with its count, its cards and the cursors that are over it.
import { type Card, type Cards, type Column, MAX_CARDS } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { AddCard } from "./AddCard.tsx"
import { CardItem } from "./CardItem.tsx"
import { Cursors } from "./Cursors.tsx"

interface Props {
  board: string
  column: Column
  cards: Cards
  onEdit: (card: Card) => void
}

export function CardColumn({ board, column, cards, onEdit }: Props) {
  const { canEdit } = useSession()
  const room = MAX_CARDS[column] - cards.length
  return (
    <section className="column" data-column={column} aria-label={column}>
      <h2 tabIndex={-1}>
        {column}{" "}
        <span className={room > 0 ? "count" : "count full"}>
          {room < 10 ? `${cards.length} of ${MAX_CARDS[column]}` : cards.length}
        </span>
      </h2>
      <ul>
        {cards.map((card, index) => (
          <CardItem
            key={card.id}
            board={board}
            card={card}
            index={index}
            isLast={index === cards.length - 1}
            onEdit={onEdit}
          />
        ))}
      </ul>
      {cards.length === 0 && <p className="no-cards">No cards</p>}
      {canEdit && <AddCard board={board} column={column} />}
      <Cursors board={board} column={column} />
    </section>
  )
}
