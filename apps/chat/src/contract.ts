// All that the server and the page share.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Topic } from "weft"

export const MAX_NAME_LENGTH = 24
export const MAX_TEXT_LENGTH = 800

/** A character that draws something: no space, control, lone accent, zero-width character or blank symbol. */
export const VISIBLE = /[^\s\p{Cc}\p{Cf}\p{M}\p{Default_Ignorable_Code_Point}\u2800\uFFFC\u{1D159}]/u

const visibleText = (maxLength: number): Schema.String =>
  Schema.String.check(Schema.isTrimmed(), Schema.isMaxLength(maxLength), Schema.isPattern(VISIBLE))

export const Name = visibleText(MAX_NAME_LENGTH)

export const RoomName = Schema.Literals(["lobby", "design", "random"])
export type RoomName = typeof RoomName.Type

/** What someone typed. It names no author: the server knows who is calling. A room posts each `id` only once. */
export const Draft = Schema.Struct({
  text: visibleText(MAX_TEXT_LENGTH),
  id: Schema.optionalKey(Schema.String.check(Schema.isPattern(/^[\w-]{16,64}$/)))
})

/**
 * A draft that a room has accepted. `sequence` counts its lines from 1, and `sentAt` is milliseconds since 1970.
 * It repeats none of the checks above, so that making them stricter never makes a stored line unreadable.
 */
export const Line = Schema.Struct({
  sequence: Schema.Int,
  author: Schema.String,
  text: Schema.String,
  sentAt: Schema.Finite
})
export type Line = typeof Line.Type

const Page = Schema.Array(Line)

/** How many lines a view or a reply holds. At their longest, they still fit in one message of 1 MiB. */
export const PAGE_LINES = 200

/** One actor for each room. Every list of lines has the oldest first. */
export const Room = Actor.make(
  "Room",
  {
    Post: Call.make({ input: Draft }),
    /** The latest lines, for a script that reads them once. A page watches the view `lines` instead. */
    Recent: Call.make({ output: Page, idempotent: true }),
    /** The lines before a sequence number, out of those that are no longer among the latest. */
    Older: Call.make({ input: Schema.Struct({ before: Schema.Int }), output: Page, idempotent: true })
  },
  { views: { lines: Page } }
)

/** Typing is part of presence, so it clears by itself when a connection ends. */
export const Person = Schema.Struct({ name: Schema.String, typing: Schema.Boolean })
export type Person = typeof Person.Type

/** Who is in each room, and an event for each new line, which the page announces to screen readers. */
export const Lines = Topic.make("lines", {
  event: Line,
  presenceInput: Schema.Struct({ typing: Schema.Boolean }),
  presence: Person,
  history: { size: 50, ttl: "7 days" }
})

export const Chat = Contract.make("chat", {
  actors: [Actor.expose(Room, ["Post", "Recent", "Older"], { views: ["lines"] })],
  topics: [Lines]
})
