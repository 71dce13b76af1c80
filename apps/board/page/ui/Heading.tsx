// A screen's heading. It names the tab, and takes the focus so that a screen reader says where the user now is.
import { useEffect, useRef } from "react"

export function Heading({ children }: { children: string }) {
  const heading = useRef<HTMLHeadingElement>(null)
  useEffect(() => heading.current?.focus(), [])
  return (
    <h1 ref={heading} tabIndex={-1} dir="auto">
      <title>{`${children} · weft board`}</title>
      {children}
    </h1>
  )
}
