// All that the server and the page share.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Job, Topic } from "weft"
import { CardText, Name, Title } from "./text.ts"

export const User = Schema.Struct({ name: Name, role: Schema.Literals(["editor", "viewer"]) })
export type User = typeof User.Type

export const Column = Schema.Literals(["To do", "Doing", "Done"])
export type Column = typeof Column.Type

export const MAX_CARDS: Record<Column, number> = { "To do": 200, Doing: 3, Done: 200 }
export const MAX_BOARDS = 100

const Id = Schema.String.check(Schema.isUUID())
const ById = Schema.Struct({ id: Id })
export const Card = Schema.Struct({ id: Id, text: CardText, column: Column })
export type Card = typeof Card.Type
export const Cards = Schema.Array(Card)
export type Cards = typeof Cards.Type
export const Boards = Schema.Array(Schema.Struct({ id: Id, title: Title }))

/** The key of a board's latest summary, so that every tab follows the same job. */
export const LatestSummary = Schema.NullOr(Schema.Struct({ key: Schema.String, isRunning: Schema.Boolean }))

export class TooManyBoards extends Schema.TaggedError<TooManyBoards>()("TooManyBoards", {}) {}
export class ColumnFull extends Schema.TaggedError<ColumnFull>()("ColumnFull", { column: Column }) {}
export class Gone extends Schema.TaggedError<Gone>()("Gone", { what: Schema.Literals(["board", "card"]) }) {}
const Refusal = Schema.Union([ColumnFull, Gone])

export const Summary = Job.make("Summary", { input: Cards, item: Schema.String })

/** The list of boards. There is one, under the key `"all"`. */
export const Directory = Actor.make(
  "Directory",
  {
    Create: Call.make({ input: Schema.Struct({ title: Title }), output: Id, error: TooManyBoards }),
    Delete: Call.make({ input: ById })
  },
  { views: { boards: Boards } }
)

const Edit = Schema.Struct({ id: Id, text: CardText })
const Move = Schema.Struct({ id: Id, column: Column, index: Schema.Int })

export const Board = Actor.make(
  "Board",
  {
    Add: Call.make({ input: Card, error: Refusal }),
    Edit: Call.make({ input: Edit, error: Refusal }),
    Move: Call.make({ input: Move, error: Refusal }),
    Remove: Call.make({ input: ById, error: Refusal }),
    Summarize: Call.make({ error: Gone }),
    // Only the server sends these three.
    Created: Call.make(),
    Deleted: Call.make(),
    Summarized: Job.onEnd(Summary)
  },
  { views: { cards: Cards, summary: LatestSummary } }
)

/** What each message does to the cards. The server commits the result, and the page predicts it. */
export const changes = {
  Add: (cards: Cards, card: Card): Cards => [...changes.Remove(cards, card), card],
  Edit: (cards: Cards, { id, text }: typeof Edit.Type): Cards =>
    cards.map((card) => (card.id === id ? { ...card, text } : card)),
  Remove: (cards: Cards, { id }: typeof ById.Type): Cards => cards.filter((card) => card.id !== id),
  Move: (cards: Cards, { id, column, index }: typeof Move.Type): Cards => {
    const card = cards.find((card) => card.id === id)
    const others = changes.Remove(cards, { id })
    const next = others.filter((other) => other.column === column)[index]
    return card ? others.toSpliced(next ? others.indexOf(next) : others.length, 0, { ...card, column }) : cards
  }
}

/** A place in a column, which means the same on any screen: `x` is a share of its width, and `y` is in pixels. */
const cursor = Schema.NullOr(Schema.Struct({ column: Column, x: Schema.Finite, y: Schema.Finite }))

export const Visitors = Topic.make("visitors", {
  presenceInput: Schema.Struct({ cursor }),
  presence: Schema.Struct({ cursor, user: User })
})

export const Kanban = Contract.make("kanban", {
  version: 1,
  actors: [
    Actor.expose(Directory, ["Create", "Delete"], { views: ["boards"] }),
    Actor.expose(Board, ["Add", "Edit", "Move", "Remove", "Summarize"], { views: ["cards", "summary"] })
  ],
  topics: [Visitors],
  jobs: [Summary]
})
