// Who has this board open. It also makes this tab one of them, and sends where its pointer is.
import { useEffect } from "react"
import { usePresence, useStatus } from "weft/react"
import { Visitors } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { colorOf } from "./colorOf.ts"
import { columnAt } from "./dropTarget.ts"

export function People({ board }: { board: string }) {
  const { client } = useSession()
  const { people, set } = usePresence(client, Visitors, board, { initial: { cursor: null } })
  const isOnline = useStatus(client)._tag === "Connected"

  useEffect(() => {
    const listening = new AbortController()
    const options = { signal: listening.signal }
    addEventListener("pointermove", ({ clientX, clientY }) => set({ cursor: cursorAt(clientX, clientY) }), options)
    document.documentElement.addEventListener("pointerleave", () => set({ cursor: null }), options)
    return () => listening.abort()
  }, [set])

  return (
    <ul className="people" aria-label="Who is here">
      {isOnline &&
        people.map(({ id, value: { user } }) => (
          <li key={id}>
            <span className="dot" style={{ background: colorOf(user.name) }} />
            <bdi>{user.name}</bdi>
            {user.role === "viewer" && <small className="muted"> viewer</small>}
          </li>
        ))}
    </ul>
  )
}

const cursorAt = (x: number, y: number) => {
  const under = columnAt(x, y)
  if (!under) return null
  const { left, top, width } = under.element.getBoundingClientRect()
  return { column: under.column, x: (x - left) / width, y: y - top }
}
