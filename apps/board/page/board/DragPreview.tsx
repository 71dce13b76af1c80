// The copy of a card that follows the pointer, and the line that shows where it would land.
import { createPortal } from "react-dom"
import { Icon } from "../ui/Icon.tsx"
import type { Drag } from "./useDrag.ts"

export function DragPreview({ text, drag }: { text: string; drag: Drag }) {
  return createPortal(
    <div className="drag-preview" aria-hidden>
      {drag.target && <div className="drop-line" style={drag.target.line} />}
      <div className="card movable" style={drag.box}>
        <span className="icon">
          <Icon name="grip" />
        </span>
        <p dir="auto">{text}</p>
      </div>
    </div>,
    document.body
  )
}
