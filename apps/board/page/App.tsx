// Chooses the screen: sign-in, the list of boards, or the board that the address names.
import { useEffect, useSyncExternalStore } from "react"
import { useView } from "weft/react"
import { Directory } from "../src/contract.ts"
import { BoardPage } from "./board/BoardPage.tsx"
import { BoardList } from "./BoardList.tsx"
import { Header } from "./Header.tsx"
import { Session, useSession, useStoredUser } from "./session.ts"
import { SignIn } from "./SignIn.tsx"
import { dismiss, Notices } from "./ui/Notices.tsx"
import { Placeholder } from "./ui/Placeholder.tsx"

export function App() {
  const [user, setUser] = useStoredUser()
  if (!user) return <SignIn onSignIn={setUser} />
  return (
    <Session value={user}>
      <Header onSignOut={() => setUser(undefined)} />
      <main>
        <Screen />
      </main>
      <Notices />
    </Session>
  )
}

const onHashChange = (listener: () => void) => {
  addEventListener("hashchange", listener)
  return () => removeEventListener("hashchange", listener)
}

function Screen() {
  const { client } = useSession()
  const id = useSyncExternalStore(onHashChange, () => location.hash.slice(1))
  const boards = useView(client, Directory, "all", "boards")
  // A notice belongs to the screen that it was shown on.
  useEffect(() => dismiss, [id])

  if (!boards.value) return <Placeholder view={boards} />
  if (id === "") return <BoardList boards={boards.value} />
  const board = boards.value.find((board) => board.id === id)
  if (board) return <BoardPage key={id} board={id} title={board.title} />
  return (
    <div className="placeholder">
      <p role="alert">This board has been deleted, or its link is wrong.</p>
      <a href="#">See all boards</a>
    </div>
  )
}
