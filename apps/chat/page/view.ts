// Draws the page. It knows nothing of the connection.
import type { Person as Present } from "weft"
import type { Status } from "weft/client"
import { type Line, MAX_NAME_LENGTH, MAX_TEXT_LENGTH, type Person, RoomName, VISIBLE } from "../src/contract.ts"
import type { Outbox, Unsent } from "./outbox.ts"

const get = (id: string): HTMLElement => document.getElementById(id)!
const input = get("text") as HTMLInputElement
// Its layout is reversed, so `scrollTop` is 0 at the newest line, where it stays by itself, and negative above.
const scroller = get("scroller")

// Strings given to `append` become text nodes, so nothing that a user types is read as markup.
const element = (tag: string, properties: object, ...children: Array<Node | string>): HTMLElement => {
  const node = Object.assign(document.createElement(tag), properties)
  node.append(...children)
  return node
}

/** Gives `parent` one child for each id. Those that it has stay in place, and so keep their focus and selection. */
const fill = (parent: HTMLElement, wanted: ReadonlyMap<string, () => HTMLElement>): void => {
  for (const child of Array.from(parent.children)) if (!wanted.has(child.id)) child.remove()
  let next = parent.firstElementChild
  for (const [id, draw] of wanted) {
    if (next?.id === id) next = next.nextElementSibling
    else parent.insertBefore(document.getElementById(id) ?? Object.assign(draw(), { id }), next)
  }
}

const avatar = (name: string): HTMLElement => {
  const hue = Array.from(name).reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)! * 47) % 360, 0)
  const initial = VISIBLE.exec(name)?.[0].toUpperCase() ?? "?"
  return element("span", { className: "avatar", ariaHidden: "true", style: `--hue: ${hue}` }, initial)
}

/** Passes on what is entered in a field. Text that is blank or too long stays there, beside a hint. */
const onEnter = (id: string, maxLength: number, blankHint: string, use: (text: string) => void): void => {
  const field = get(id) as HTMLInputElement
  const check = (submitted: boolean): boolean => {
    const { length } = field.value.trim()
    const tooLong = length > maxLength ? `Too long. Shorten it by ${length - maxLength}.` : ""
    const hint = submitted && !VISIBLE.test(field.value) ? blankHint : tooLong
    get(`${id}-count`).textContent = length > maxLength * 0.75 ? `${length} / ${maxLength}` : ""
    get(`${id}-hint`).textContent = hint
    field.ariaInvalid = String(hint !== "")
    return hint === ""
  }
  field.addEventListener("input", () => check(false))
  field.form!.onsubmit = (event) => {
    event.preventDefault()
    field.focus()
    if (!check(true)) return
    use(field.value.trim())
    field.value = ""
    check(false)
  }
  field.focus()
}

export const askName = (): Promise<string> => {
  get("welcome").hidden = false
  return new Promise((resolve) => onEnter("name", MAX_NAME_LENGTH, "Type a name first.", resolve))
}

export const showChat = (actions: {
  readonly onTyping: (typing: boolean) => void
  readonly onPost: (text: string) => void
  readonly onRetry: () => void
  readonly onLeave: () => void
}): void => {
  get("welcome").hidden = true
  get("chat").hidden = false
  get("rooms").append(...RoomName.literals.map((room) => element("a", { id: `to-${room}`, href: `#${room}` }, room)))
  get("retry").onclick = actions.onRetry
  get("leave").onclick = actions.onLeave
  get("latest").onclick = () => {
    scroller.scrollTop = 0
    input.focus()
  }
  input.oninput = () => actions.onTyping(input.value !== "")
  onEnter("text", MAX_TEXT_LENGTH, "Type a message first.", (text) => {
    scroller.scrollTop = 0
    actions.onTyping(false)
    actions.onPost(text)
  })
}

export const showStatus = ({ _tag }: Status): void => {
  const first = _tag === "Connecting" && get("status").textContent === ""
  const trying = first ? "Connecting…" : "Reconnecting…"
  const text = _tag === "Connected" ? "Connected" : _tag === "Stopped" ? "Disconnected" : trying
  // Writing the same words again would have a screen reader announce every attempt.
  if (get("status").textContent !== text) get("status").textContent = text
  get("chat").dataset.status = _tag
  get("retry").hidden = text !== "Reconnecting…"
}

export const showRoom = (room: RoomName): void => {
  for (const link of get("rooms").children) link.ariaCurrent = link.textContent === room ? "page" : null
  for (const id of ["start", "problem", "lines", "people", "typing"]) get(id).replaceChildren()
  get("room").textContent = `#${room}`
  document.title = `#${room} · weft chat`
  input.placeholder = `Message #${room}`
}

export const isAtEnd = (): boolean => scroller.scrollTop > -40

export const onNearTop = (listener: () => void): void => {
  scroller.onscroll = () => {
    get("latest").hidden = isAtEnd()
    if (scroller.scrollHeight + scroller.scrollTop < 2 * scroller.clientHeight) listener()
  }
}

const days = new Intl.DateTimeFormat([], { dateStyle: "full" })
const times = new Intl.DateTimeFormat([], { timeStyle: "short" })

const drawLine = ({ author, text, sentAt }: Line, me: string): HTMLElement => {
  const time = element("time", { dateTime: new Date(sentAt).toISOString() }, times.format(sentAt))
  const parts = [avatar(author), element("bdi", {}, author), time, element("p", { dir: "auto" }, text)]
  return element("article", { className: author === me ? "mine" : "" }, ...parts)
}

export const showLines = (lines: ReadonlyArray<Line>, me: string, hasEarlier: boolean): void => {
  const rows = new Map<string, () => HTMLElement>()
  for (const line of lines) {
    rows.set(`day-${new Date(line.sentAt).setHours(0, 0, 0, 0)}`, () => element("h3", {}, days.format(line.sentAt)))
    rows.set(`line-${line.sequence}-${line.sentAt}`, () => drawLine(line, me))
  }
  // A reader who has scrolled back keeps their place, whatever is added above or below.
  const anchor = isAtEnd() ? null : scroller.querySelector("article")
  const top = anchor?.getBoundingClientRect().top ?? 0
  const start = lines.at(0)?.sequence === 1 ? "This is the start of the room." : "Earlier messages were not kept."
  const empty = "No messages yet. Open a second tab, and say something."
  get("start").textContent = hasEarlier ? "Loading earlier messages…" : lines.length === 0 ? empty : start
  get("problem").textContent = ""
  fill(get("lines"), rows)
  if (anchor?.isConnected) scroller.scrollTop += anchor.getBoundingClientRect().top - top
}

export const announce = ({ author, text }: Line): void => {
  get("news").textContent = `${author}: ${text}`
}

/** An error's own words are meant for developers, so they go to the console. */
export const showProblem = (error: unknown): void => {
  console.error(error)
  get("problem").textContent = "This room could not be loaded. Reload the page to try again."
}

export const showPeople = (people: ReadonlyArray<Present<Person>>, me: string): void => {
  const names = people.map(({ value }) => value.name).toSorted((a, b) => a.localeCompare(b))
  const row = (name: string): HTMLElement =>
    element("li", {}, avatar(name), element("bdi", {}, name), name === me ? element("small", {}, "you") : "")
  get("people").replaceChildren(...names.map(row))
  const typists = people.filter(({ id, members }) => id !== me && members.some(({ value }) => value.typing))
  if (typists.length === 1) get("typing").replaceChildren(element("bdi", {}, typists[0].value.name), " is typing…")
  else get("typing").textContent = typists.length === 0 ? "" : `${typists.length} people are typing…`
}

const drawUnsent = (line: Unsent, outbox: Outbox): HTMLElement => {
  const text = element("bdi", {}, line.text)
  if (line.state === "Sending…") return element("li", { className: "sending" }, text, element("small", {}, line.state))
  const button = (label: string, act: (line: Unsent) => void): HTMLElement =>
    element("button", { className: "plain", onclick: () => (act(line), input.focus()) }, label)
  const state = element("small", { role: "alert" }, line.state)
  return element("li", {}, text, state, button("Resend", outbox.resend), button("Discard", outbox.discard))
}

/** Lists this room's unsent lines, and marks each room that has one that failed. */
export const showUnsent = (outbox: Outbox, room: RoomName): void => {
  const all = [...outbox.lines.values()]
  const here = all.filter((line) => line.room === room)
  fill(get("outbox"), new Map(here.map((line) => [`${line.id} ${line.state}`, () => drawUnsent(line, outbox)])))
  const failed = new Set(all.filter(({ state }) => state !== "Sending…").map((line) => line.room))
  for (const each of RoomName.literals) get(`to-${each}`).classList.toggle("failed", failed.has(each))
}
