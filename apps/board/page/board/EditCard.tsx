// The dialog that changes a card's text, or removes the card.
import { useRef } from "react"
import { useCall } from "weft/react"
import { Board, type Card } from "../../src/contract.ts"
import { explain } from "../explain.ts"
import { useSession } from "../session.ts"
import { Dialog } from "../ui/Dialog.tsx"
import { report } from "../ui/Notices.tsx"
import { TextForm } from "../ui/TextForm.tsx"

export function EditCard({ board, card, onClose }: { board: string; card: Card; onClose: () => void }) {
  const { client } = useSession()
  const edit = useCall(client, Board, board, "Edit")
  const remove = useCall(client, Board, board, "Remove")
  const closingForm = useRef<HTMLFormElement>(null)

  const save = async (text: string) => {
    const saving = edit.run({ id: card.id, text })
    const { error } = await saving
    // The user may have closed the dialog without waiting for the answer.
    if (!closingForm.current) return void report(saving)
    if (!error) closingForm.current.submit()
    return error && explain(error)
  }

  // Closing first gives the focus back to the card, which passes it on as it goes.
  const closeAndRemove = () => {
    closingForm.current?.submit()
    void report(remove.run({ id: card.id }), `Removed “${card.text}”.`)
  }

  return (
    <Dialog title="Edit card" onClose={onClose}>
      <TextForm kind="card" label="Text of the card" action="Save" initial={card.text} onSubmit={save} />
      <form ref={closingForm} method="dialog" className="actions">
        <button type="button" className="danger" onClick={closeAndRemove}>
          Remove card
        </button>
        <button>Close</button>
      </form>
    </Dialog>
  )
}
