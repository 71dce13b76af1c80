// The bar above every screen: the way home, who is signed in, and a banner while the connection is down or
// the page is outdated.
import { useState } from "react"
import { useStatus } from "weft/react"
import { useSession } from "./session.ts"
import { Icon } from "./ui/Icon.tsx"

export function Header({ onSignOut }: { onSignOut: () => void }) {
  const { user } = useSession()
  return (
    <>
      <header className="top">
        <a className="brand" href="#">
          <Icon name="logo" /> Boards
        </a>
        <span className="user">
          <bdi>{user.name}</bdi> <span className="muted">· {user.role}</span>
        </span>
        <button onClick={onSignOut}>Sign out</button>
      </header>
      <div className="connection" role="status">
        <Connection />
      </div>
    </>
  )
}

function Connection() {
  const { client, canEdit } = useSession()
  const status = useStatus(client)
  const { _tag } = status
  // The first attempt to connect is no outage, so it gets no banner.
  const [hasWaited, setHasWaited] = useState(false)
  if (_tag === "Waiting" && !hasWaited) setHasWaited(true)

  if (_tag === "Stopped" && status.reason === "outdated") {
    return (
      <p>
        This page is out of date, and can no longer save changes.{" "}
        <button onClick={() => location.reload()}>Reload</button>
      </p>
    )
  }
  if (_tag === "Stopped") return <p>You have been disconnected. Sign out, and join again.</p>
  if (_tag === "Connected" || !hasWaited) return null
  return <p>The connection is lost. Reconnecting… {canEdit && "Keep this tab open, and your changes will be sent."}</p>
}
