// Draws the page. It knows nothing of the connection.
import type { Member } from "weft"
import type { Status } from "weft/client"
import { type Line, type Person, RoomName } from "../src/contract.ts"

const get = (id: string): HTMLElement => document.getElementById(id)!
const lines = get("lines")
const input = get("text") as HTMLInputElement

// Strings given to `append` become text nodes, so nothing that a user types is read as markup.
const element = (tag: string, attributes: Record<string, string>, ...children: Array<Node | string>): HTMLElement => {
  const node = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

const avatar = (name: string): HTMLElement => {
  const letters = Array.from(name)
  const node = element("span", { class: "avatar", "aria-hidden": "true" }, letters[0].toUpperCase())
  node.style.setProperty(
    "--hue",
    String(letters.reduce((hue, letter) => (hue * 31 + letter.codePointAt(0)! * 47) % 360, 0))
  )
  return node
}

const onSubmit = (form: string, field: HTMLInputElement, use: (text: string) => unknown): void =>
  get(form).addEventListener("submit", (event) => {
    event.preventDefault()
    const text = field.value.trim()
    field.value = ""
    if (text !== "") use(text)
  })

// Stay at the newest line, unless the reader has scrolled back.
let following = true
const follow = (): void => {
  if (following) lines.scrollTop = lines.scrollHeight
}
new ResizeObserver(follow).observe(lines)
lines.onscroll = () => (following = lines.scrollHeight - lines.scrollTop - lines.clientHeight < 40)

export const showWelcome = (onJoin: (name: string) => void): void => {
  onSubmit("join", get("name") as HTMLInputElement, onJoin)
  get("welcome").hidden = false
  get("name").focus()
}

export const showChat = (actions: {
  readonly onTyping: (typing: boolean) => void
  readonly onPost: (text: string) => unknown
  readonly onRetry: () => void
  readonly onLeave: () => void
}): void => {
  get("welcome").hidden = true
  get("chat").hidden = false
  get("rooms").append(...RoomName.literals.map((room) => element("a", { href: `#${room}` }, room)))
  get("retry").onclick = actions.onRetry
  get("leave").onclick = actions.onLeave
  input.oninput = () => actions.onTyping(input.value !== "")
  onSubmit("compose", input, (text) => {
    following = true
    actions.onTyping(false)
    actions.onPost(text)
  })
  input.focus()
}

export const showStatus = (status: Status): void => {
  const first = status._tag === "Connecting" && get("status").textContent === ""
  const trying = first ? "Connecting…" : "Reconnecting…"
  const text = status._tag === "Connected" ? "Connected" : status._tag === "Stopped" ? status.message : trying
  // Writing the same words again would have a screen reader announce every attempt.
  if (get("status").textContent !== text) get("status").textContent = text
  get("chat").dataset.status = status._tag
  get("retry").hidden = first || status._tag === "Connected" || status._tag === "Stopped"
}

export const showRoom = (room: RoomName): void => {
  for (const link of get("rooms").children) link.ariaCurrent = link.textContent === room ? "page" : null
  for (const id of ["lines", "people", "typing"]) get(id).replaceChildren()
  get("room").textContent = `#${room}`
  document.title = `#${room} · weft chat`
  input.placeholder = `Message #${room}`
  lines.ariaBusy = "true"
  following = true
}

// A line that has not changed is the same object in each value of the view, so it is drawn only once.
const drawn = new WeakMap<Line, Element>()

const draw = (line: Line, me: string): Element => {
  const { author, text, sentAt } = line
  const time = element("time", {}, new Date(sentAt).toLocaleTimeString([], { timeStyle: "short" }))
  const parts = [avatar(author), element("bdi", {}, author), time, element("p", { dir: "auto" }, text)]
  const node = element("article", author === me ? { class: "mine" } : {}, ...parts)
  drawn.set(line, node)
  return node
}

/** Leaves the lines that are already shown in place, so that selected text stays selected. */
export const showLines = (all: ReadonlyArray<Line>, me: string): void => {
  const nodes = all.map((line) => drawn.get(line) ?? draw(line, me))
  for (const child of Array.from(lines.children)) if (!nodes.includes(child)) child.remove()
  for (const [index, node] of nodes.entries()) {
    if (lines.children.item(index) !== node) lines.insertBefore(node, lines.children.item(index))
  }
  lines.ariaBusy = "false"
  follow()
}

export const announce = ({ author, text }: Line): void => {
  get("news").textContent = `${author}: ${text}`
}

export const showProblem = (message: string): void => {
  const notice = `This room has stopped. ${message}`
  lines.replaceChildren(element("p", { class: "problem" }, notice))
  lines.ariaBusy = "false"
  get("news").textContent = notice
}

export const showPeople = (members: ReadonlyArray<Member<Person>>, myId: string | undefined): void => {
  const row = ({ id, value: { name } }: Member<Person>): HTMLElement =>
    element("li", {}, avatar(name), element("bdi", {}, name), id === myId ? element("small", {}, "you") : "")
  get("people").replaceChildren(...members.toSorted((a, b) => a.value.name.localeCompare(b.value.name)).map(row))
  const typists = members.filter(({ id, value }) => value.typing && id !== myId)
  if (typists.length === 1) get("typing").replaceChildren(element("bdi", {}, typists[0].value.name), " is typing…")
  else get("typing").textContent = typists.length === 0 ? "" : `${typists.length} people are typing…`
}

/** Holds a message in view until the server has it. One that fails can be taken back and edited. */
export const showUnsent = (text: string): { readonly sent: () => void; readonly failed: (why: string) => void } => {
  const state = element("small", {}, "Sending…")
  const item = get("outbox").appendChild(element("li", {}, element("bdi", {}, text), state))
  const failed = (why: string): void => {
    state.textContent = why
    get("news").textContent = `${why}: ${text}`
    item.appendChild(element("button", { class: "plain" }, "Edit")).onclick = () => {
      item.remove()
      input.value += text
      input.focus()
    }
  }
  return { sent: () => item.remove(), failed }
}
