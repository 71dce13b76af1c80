// A card that changes column is mounted anew, which would drop the focus. This hands the focus to the new element,
// or to the column's heading if the card is gone.
import { useLayoutEffect, useRef } from "react"

export const useKeptFocus = (id: string) => {
  const ref = useRef<HTMLLIElement>(null)
  useLayoutEffect(() => {
    const item = ref.current
    return () => {
      if (!item?.contains(document.activeElement)) return
      const heading = item.closest("section")?.querySelector("h2")
      // The new element exists once React has finished this commit.
      queueMicrotask(() => (document.querySelector<HTMLElement>(`[data-card="${id}"] .handle`) ?? heading)?.focus())
    }
  }, [id])
  return ref
}
