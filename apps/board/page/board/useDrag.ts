// Drags a card with a mouse, a finger or a pen. Escape, or a drop outside the columns, leaves it where it was.
import { type PointerEvent as ReactPointerEvent, useEffect, useEffectEvent, useState } from "react"
import { type DropTarget, dropTarget, type Place } from "./dropTarget.ts"

export interface Drag {
  /** Where the card is held, in the viewport. */
  box: { left: number; top: number; width: number }
  target: DropTarget | undefined
}

/** A press that moves less than this is a click. */
const CLICK_PIXELS = 5
/** Holding a card this near the top or the bottom of the window scrolls the page. */
const EDGE_PIXELS = 64

export const useDrag = (id: string, onDrop: (place: Place) => void) => {
  const [press, setPress] = useState<{ x: number; y: number; box: DOMRect }>()
  const [drag, setDrag] = useState<Drag>()
  const drop = useEffectEvent(onDrop)

  useEffect(() => {
    if (!press) return
    let { x, y } = press
    let frame: number | undefined

    const follow = () => {
      scrollBy(0, (Math.min(0, y - EDGE_PIXELS) + Math.max(0, y - innerHeight + EDGE_PIXELS)) / 4)
      const { left, top, width } = press.box
      setDrag({ box: { left: left + x - press.x, top: top + y - press.y, width }, target: dropTarget(id, x, y) })
      frame = requestAnimationFrame(follow)
    }
    const onMove = (event: PointerEvent) => {
      if (!event.isPrimary) return
      ;({ clientX: x, clientY: y } = event)
      if (frame === undefined && Math.hypot(x - press.x, y - press.y) > CLICK_PIXELS) follow()
    }
    const end = () => setPress(undefined)
    const onRelease = (event: PointerEvent) => {
      if (!event.isPrimary) return
      const target = frame !== undefined && dropTarget(id, x, y)
      if (target) drop(target.place)
      end()
    }

    const listening = new AbortController()
    const options = { signal: listening.signal }
    addEventListener("pointermove", onMove, options)
    addEventListener("pointerup", onRelease, options)
    addEventListener("pointercancel", end, options)
    addEventListener("keydown", ({ key }) => key === "Escape" && end(), options)
    return () => {
      listening.abort()
      if (frame !== undefined) cancelAnimationFrame(frame)
      setDrag(undefined)
    }
  }, [id, press])

  const startDrag = ({ button, pointerType, target, currentTarget, clientX, clientY }: ReactPointerEvent) => {
    // A finger anywhere but on the handle scrolls the page.
    if (button !== 0 || (pointerType !== "mouse" && !(target as Element).closest(".handle"))) return
    setPress({ x: clientX, y: clientY, box: currentTarget.getBoundingClientRect() })
  }
  return { drag, startDrag }
}
