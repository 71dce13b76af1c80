// The other tabs' cursors over one column.
import { usePresence, useStatus } from "weft/react"
import { type Column, Visitors } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { Icon } from "../ui/Icon.tsx"
import { colorOf } from "./colorOf.ts"

export function Cursors({ board, column }: { board: string; column: Column }) {
  const { client } = useSession()
  const { others } = usePresence(client, Visitors, board)
  if (useStatus(client)._tag !== "Connected") return null

  return others.map(({ id, value: { cursor, user } }) => {
    if (cursor?.column !== column) return null
    // The column may be shorter on this screen than on theirs.
    const style = { left: `${100 * cursor.x}%`, top: `min(${cursor.y}px, 100%)`, color: colorOf(user.name) }
    return (
      <div key={id} className={cursor.x > 0.6 ? "cursor flipped" : "cursor"} style={style} aria-hidden>
        <Icon name="pointer" />
        <span style={{ background: style.color }}>{user.name}</span>
      </div>
    )
  })
}
