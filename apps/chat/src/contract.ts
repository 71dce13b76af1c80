// All that the server and the page share.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Topic } from "weft"

const text = (maxLength: number): Schema.String =>
  Schema.String.check(Schema.isTrimmed(), Schema.isMinLength(1), Schema.isMaxLength(maxLength))

export const Name = text(24)

export const RoomName = Schema.Literals(["lobby", "design", "random"])
export type RoomName = typeof RoomName.Type

/** What someone typed. It names no author: the server knows who is calling. */
export const Draft = Schema.Struct({ text: text(800) })
export type Draft = typeof Draft.Type

/** A draft that a room has accepted. `sequence` counts its lines from 1, and `sentAt` is milliseconds since 1970. */
export const Line = Schema.Struct({
  sequence: Schema.Int,
  author: Name,
  text: Draft.fields.text,
  sentAt: Schema.Finite
})
export type Line = typeof Line.Type

/** Typing is part of presence, so it clears by itself when a connection ends. */
export const Person = Schema.Struct({ name: Name, typing: Schema.Boolean })
export type Person = typeof Person.Type

/** How many of its latest lines a room keeps. At their longest, they still fit in one message of 1 MiB. */
export const KEPT_LINES = 200

/** One actor for each room. A page watches its `lines`, and `Recent` reads them once. */
export const Room = Actor.make(
  "Room",
  { Post: Call.make({ input: Draft }), Recent: Call.make({ output: Schema.Array(Line), idempotent: true }) },
  { views: { lines: Schema.Array(Line) } }
)

/** Who is in each room, and an event for each new line, which the page announces to screen readers. */
export const Lines = Topic.make("lines", { event: Line, presence: Person, history: { size: 50 } })

export const Chat = Contract.make("chat", {
  actors: [Actor.expose(Room, ["Post", "Recent"], { views: ["lines"] })],
  topics: [Lines]
})
