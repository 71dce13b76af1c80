// Signs in, and connects the room that is open to the screen.
import * as Schema from "effect/Schema"
import { peopleOf } from "weft"
import { PromiseClient } from "weft/client"
import { Chat, Lines, Name, RoomName } from "../src/contract.ts"
import { openOutbox } from "./outbox.ts"
import { followLines } from "./transcript.ts"
import * as view from "./view.ts"

const TYPING_MILLIS = 3000

const currentRoom = (): RoomName => RoomName.literals.find((room) => location.hash === `#${room}`) ?? "lobby"

// The name is kept for each tab, so that two tabs can be two people.
const saved = sessionStorage.getItem("name")
const name = Schema.is(Name)(saved) ? saved : await view.askName()
sessionStorage.setItem("name", name)

// From here on the client reconnects, signs in again, resumes and restores presence by itself.
const client = PromiseClient.make(Chat, { url: "/chat", token: name })
const outbox = openOutbox(client, name, () => view.showUnsent(outbox, currentRoom()))
let visit = new AbortController()
let typing = false
let typingTimer: ReturnType<typeof setTimeout> | undefined

const followPeople = async (room: RoomName, signal: AbortSignal): Promise<void> => {
  for await (const item of client.subscribe(Lines, room, { presence: { typing }, signal })) {
    if (item._tag === "Event") view.announce(item.value)
    if (item._tag === "Presence") view.showPeople(peopleOf(item.members), name)
  }
}

const enter = (): void => {
  visit.abort()
  const { signal } = (visit = new AbortController())
  const room = currentRoom()
  typing = false
  view.showRoom(room)
  view.showUnsent(outbox, room)
  Promise.all([followLines(client, room, name, signal), followPeople(room, signal)]).catch((error) => {
    if (!signal.aborted) view.showProblem(error)
  })
}

const setTyping = (value: boolean): void => {
  clearTimeout(typingTimer)
  if (value) typingTimer = setTimeout(() => setTyping(false), TYPING_MILLIS)
  if (value === typing) return
  typing = value
  // If this fails for want of a connection, the client still sends the latest value on the next one.
  client.track(Lines, currentRoom(), { typing }).catch(() => {})
}

view.showChat({
  onTyping: setTyping,
  onPost: (text) => outbox.post(currentRoom(), text),
  onRetry: client.reconnect,
  onLeave: () => {
    sessionStorage.removeItem("name")
    location.reload()
  }
})
client.status.subscribe(view.showStatus)
addEventListener("hashchange", enter)
enter()
