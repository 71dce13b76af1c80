// The page's dealings with the server. view.ts draws.
import { NotStarted, PromiseClient, RequestRefused } from "weft/client"
import { Chat, Lines, Room, RoomName } from "../src/contract.ts"
import * as view from "./view.ts"

const TYPING_MILLIS = 3000

const currentRoom = (): RoomName => RoomName.literals.find((room) => location.hash === `#${room}`) ?? "lobby"

const start = (name: string): void => {
  // From here on the client reconnects, signs in again, resumes and restores presence by itself.
  const client = PromiseClient.make(Chat, { url: "/chat", token: name })
  let room = currentRoom()
  let visit = new AbortController()
  let typing = false
  let typingTimer: ReturnType<typeof setTimeout> | undefined

  const enter = async (): Promise<void> => {
    visit.abort()
    const { signal } = (visit = new AbortController())
    room = currentRoom()
    typing = false
    view.showRoom(room)
    client.watch(Room, room, "lines", { signal }).subscribe((state) => {
      if (state._tag === "Failed") view.showProblem(state.error.message)
      else if (state._tag !== "Loading") view.showLines(state.value, name)
    })
    try {
      for await (const delivery of client.subscribe(Lines, room, { presence: { name, typing }, signal })) {
        if (delivery._tag === "Event") view.announce(delivery.value)
        else if (delivery._tag === "Presence") view.showPeople(delivery.members, client.connectionId)
      }
    } catch (error) {
      if (!signal.aborted) view.showProblem((error as Error).message)
    }
  }

  const setTyping = (value: boolean): void => {
    clearTimeout(typingTimer)
    if (value) typingTimer = setTimeout(() => setTyping(false), TYPING_MILLIS)
    if (value === typing) return
    typing = value
    // If this fails for want of a connection, the client still sends the latest value on the next one.
    client.track(Lines, room, { name, typing }).catch(() => {})
  }

  // Without a connection a message waits for one, for up to 30 seconds. If cut off it is sent again, and posts once.
  const post = async (text: string): Promise<void> => {
    const unsent = view.showUnsent(text)
    try {
      await client.actor(Room, room).Post({ text })
      unsent.sent()
    } catch (error) {
      const certain = error instanceof NotStarted || error instanceof RequestRefused
      unsent.failed(certain ? "Not sent" : "May not have been sent")
    }
  }

  client.status.subscribe(view.showStatus)
  view.showChat({ onTyping: setTyping, onPost: post, onRetry: client.reconnect, onLeave: signOut })
  addEventListener("hashchange", enter)
  void enter()
}

// Kept for each tab, so that two tabs can be two people.
const signIn = (name: string): void => {
  sessionStorage.setItem("name", name)
  start(name)
}

const signOut = (): void => {
  sessionStorage.removeItem("name")
  location.reload()
}

const saved = sessionStorage.getItem("name")
if (saved === null) view.showWelcome(signIn)
else start(saved)
