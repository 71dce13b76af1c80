// Finds what is under a pointer.
import type { Column } from "../../src/contract.ts"

export interface Place {
  column: Column
  index: number
}

export interface DropTarget {
  place: Place
  /** Where to draw the line that marks the place, in the viewport. */
  line: { left: number; top: number; width: number }
}

const HALF_GAP = 4

export const columnAt = (x: number, y: number) => {
  const element = document.elementsFromPoint(x, y).find((element) => element.hasAttribute("data-column"))
  return element && { element, column: element.getAttribute("data-column") as Column }
}

/** Where the card `id` would land if it were dropped at this point. */
export const dropTarget = (id: string, x: number, y: number): DropTarget | undefined => {
  const under = columnAt(x, y)
  if (!under) return undefined
  const others = under.element.querySelectorAll(`[data-card]:not([data-card="${id}"])`)
  const above = Array.from(others, (card) => card.getBoundingClientRect()).filter((box) => box.top + box.height / 2 < y)
  const { left, top, width } = under.element.querySelector("ul")!.getBoundingClientRect()
  const last = above.at(-1)
  return {
    place: { column: under.column, index: above.length },
    line: { left, width, top: last ? last.bottom + HALF_GAP : top - HALF_GAP }
  }
}
