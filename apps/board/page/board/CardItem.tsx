// One card. An editor moves it by dragging, with the arrow keys, or from the buttons that its handle opens.
import { type KeyboardEvent, memo, useState } from "react"
import { useCall } from "weft/react"
import { Board, type Card, Column } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { Icon } from "../ui/Icon.tsx"
import { report } from "../ui/Notices.tsx"
import { DragPreview } from "./DragPreview.tsx"
import type { Place } from "./dropTarget.ts"
import { useDrag } from "./useDrag.ts"
import { useKeptFocus } from "./useKeptFocus.ts"

interface Props {
  board: string
  card: Card
  index: number
  isLast: boolean
  onEdit: (card: Card) => void
}

export const CardItem = memo(function CardItem({ board, card, index, isLast, onEdit }: Props) {
  const { client, canEdit } = useSession()
  const { id, text, column } = card
  const move = useCall(client, Board, board, "Move")
  const [isChoosing, setIsChoosing] = useState(false)

  const moveTo = (to: Place) => {
    if (to.column === column && to.index === index) return
    void report(move.run({ id, ...to }), `Moved “${text}” to ${to.column}, position ${to.index + 1}.`)
  }
  const { drag, startDrag } = useDrag(id, moveTo)
  const item = useKeptFocus(id)

  const moveByKey = (event: KeyboardEvent) => {
    if (!event.key.startsWith("Arrow") || event.altKey || event.metaKey) return
    event.preventDefault()
    const beside = (step: number): Column | undefined => Column.literals[Column.literals.indexOf(column) + step]
    const [left, right] = [beside(-1), beside(1)]
    if (event.key === "ArrowUp" && index > 0) moveTo({ column, index: index - 1 })
    if (event.key === "ArrowDown" && !isLast) moveTo({ column, index: index + 1 })
    if (event.key === "ArrowLeft" && left) moveTo({ column: left, index: 0 })
    if (event.key === "ArrowRight" && right) moveTo({ column: right, index: 0 })
  }

  if (!canEdit) {
    return (
      <li className="card">
        <p dir="auto">{text}</p>
      </li>
    )
  }
  return (
    <li ref={item} className={drag ? "card movable lifted" : "card movable"} data-card={id} onPointerDown={startDrag}>
      <button
        className="icon handle"
        aria-label={`Move ${text}`}
        aria-describedby="how-to-move"
        aria-expanded={isChoosing}
        onKeyDown={moveByKey}
        onClick={() => setIsChoosing(!isChoosing)}
      >
        <Icon name="grip" />
      </button>
      <p dir="auto" onDoubleClick={() => onEdit(card)}>
        {text}
      </p>
      {isChoosing && (
        <div className="actions">
          {Column.literals
            .filter((other) => other !== column)
            .map((other) => (
              <button key={other} onClick={() => moveTo({ column: other, index: 0 })}>
                Move to {other}
              </button>
            ))}
        </div>
      )}
      <button className="icon edit" aria-label={`Edit ${text}`} onClick={() => onEdit(card)}>
        <Icon name="pencil" />
      </button>
      {drag && <DragPreview text={text} drag={drag} />}
    </li>
  )
})
