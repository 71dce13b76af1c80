// A list of unique ids that two teams write to. Appending is not idempotent, so a change that is applied twice shows.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"

export const KEY = "shared"
export const TEAMS = ["red", "blue"] as const
export type Team = (typeof TEAMS)[number]

export class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}

export const Ids = Schema.Array(Schema.String)
export type Ids = typeof Ids.Type

// Each message answers with its id, which puts that id in the store's once record of the commit.
const message = Call.make({ input: Schema.Struct({ id: Schema.String }), output: Schema.String, error: Declined })

const messages = {
  Append: message,
  /** Appends, and its node dies after the commit, before it has told anybody. */
  AppendAndDie: message,
  /** Succeeds, and changes nothing. */
  Ignore: message,
  /** Sets a state with the id in it, and then fails. */
  Decline: message,
  /** The route's rule refuses it. */
  Forbid: message,
  /** Deletes the actor. */
  Clear: message
}
export type MessageName = keyof typeof messages

export const List = Actor.make("List", messages, { views: { ids: Ids } })

export const Lists = Contract.make("lists", {
  actors: [Actor.expose(List, ["Append", "AppendAndDie", "Ignore", "Decline", "Forbid", "Clear"], { views: ["ids"] })]
})

/** An id begins with the team that may see it, or with "all". */
export const visibleTo = (ids: Ids, team: string): Ids =>
  ids.filter((id) => id.startsWith("all/") || id.startsWith(`${team}/`))
