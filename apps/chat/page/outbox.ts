// Holds each line until its room has it. The lines are stored with the tab, so they survive a reload.
import { NotStarted, type PromiseClient, RequestRefused } from "weft/client"
import { type Chat, Room, type RoomName } from "../src/contract.ts"

export interface Unsent {
  readonly id: string
  readonly room: RoomName
  readonly text: string
  readonly state: "Sending…" | "Not sent" | "May not have been sent"
}

export type Outbox = ReturnType<typeof openOutbox>

export const openOutbox = (client: PromiseClient.PromiseClient<typeof Chat>, name: string, onChange: () => void) => {
  const lines = new Map<string, Unsent>(JSON.parse(sessionStorage.getItem(`outbox:${name}`) ?? "[]"))

  const update = (id: string, line?: Unsent): void => {
    if (line === undefined) lines.delete(id)
    else lines.set(id, line)
    sessionStorage.setItem(`outbox:${name}`, JSON.stringify([...lines]))
    onChange()
  }

  // Without a connection, a message waits for one for 30 seconds. However often a line is sent, its id posts it once.
  const deliver = async (line: Unsent, neverArrived: boolean): Promise<void> => {
    try {
      await client.actor(Room, line.room).Post({ id: line.id, text: line.text })
      update(line.id)
    } catch (error) {
      const certain = neverArrived && (error instanceof NotStarted || error instanceof RequestRefused)
      update(line.id, { ...line, state: certain ? "Not sent" : "May not have been sent" })
    }
  }

  const send = (line: Unsent): void => {
    update(line.id, { ...line, state: "Sending…" })
    void deliver(line, line.state === "Not sent")
  }

  // `crypto.randomUUID` would need HTTPS.
  const post = (room: RoomName, text: string): void =>
    send({ id: crypto.getRandomValues(new BigUint64Array(2)).join("-"), room, text, state: "Not sent" })

  for (const line of lines.values()) if (line.state === "Sending…") void deliver(line, false)
  return { lines, post, resend: send, discard: ({ id }: Unsent): void => update(id) }
}
