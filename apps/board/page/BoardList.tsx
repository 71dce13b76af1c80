// The list of boards, where editors create and delete them.
import { useState } from "react"
import { useCall } from "weft/react"
import { type Boards, Directory } from "../src/contract.ts"
import { explain } from "./explain.ts"
import { useSession } from "./session.ts"
import { Dialog } from "./ui/Dialog.tsx"
import { Heading } from "./ui/Heading.tsx"
import { Icon } from "./ui/Icon.tsx"
import { report } from "./ui/Notices.tsx"
import { TextForm } from "./ui/TextForm.tsx"

export function BoardList({ boards }: { boards: typeof Boards.Type }) {
  const { canEdit } = useSession()
  return (
    <div className="board-list">
      <Heading>Boards</Heading>
      {canEdit && <CreateBoard />}
      {boards.length === 0 && (
        <p className="placeholder">
          There are no boards yet. {canEdit ? "Name the first one above." : "An editor can create one."}
        </p>
      )}
      <ul>
        {boards.map(({ id, title }) => (
          <li key={id} className="panel">
            <a href={`#${id}`} dir="auto">
              {title}
            </a>
            {canEdit && <DeleteBoard id={id} title={title} />}
          </li>
        ))}
      </ul>
    </div>
  )
}

function CreateBoard() {
  const create = useCall(useSession().client, Directory, "all", "Create")
  const submit = async (title: string) => {
    const { value: id, error } = await create.run({ title })
    // By now the user may have opened another board.
    if (id && location.hash === "") location.hash = id
    return error && explain(error)
  }
  return <TextForm kind="title" label="Title of a new board" action="Create" onSubmit={submit} />
}

function DeleteBoard({ id, title }: { id: string; title: string }) {
  const remove = useCall(useSession().client, Directory, "all", "Delete")
  const [isAsking, setIsAsking] = useState(false)
  const confirm = async () => {
    // The focus would be lost with this row.
    if (await report(remove.run({ id }), `Deleted “${title}”.`)) document.querySelector("h1")?.focus()
  }
  return (
    <>
      <button className="icon" aria-label={`Delete ${title}`} onClick={() => setIsAsking(true)}>
        <Icon name="trash" />
      </button>
      {isAsking && (
        <Dialog title={`Delete “${title}”?`} onClose={() => setIsAsking(false)}>
          <p className="muted">Its cards go with it, for everyone. This cannot be undone.</p>
          <form method="dialog" className="actions">
            <button>Keep it</button>
            <button className="danger" onClick={confirm}>
              Delete board
            </button>
          </form>
        </Dialog>
      )}
    </>
  )
}
