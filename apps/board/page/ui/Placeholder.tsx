// What stands in place of a view that has no value.
import type { ViewResult } from "weft/react"

export function Placeholder({ view }: { view: ViewResult<unknown> }) {
  return (
    <p className="placeholder">{view.error ? "This cannot be shown just now. Try reloading the page." : "Loading…"}</p>
  )
}
