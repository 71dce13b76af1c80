// The actors, the job, and the route that says who may do what.
import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actors, type Self } from "weft/actors"
import { Jobs } from "weft/jobs"
import { Route, SignInRefused } from "weft/server"
import { Board, Boards, Cards, changes, Column, ColumnFull, Directory, Gone, Kanban } from "./contract.ts"
import { LatestSummary, MAX_BOARDS, MAX_CARDS, Summary, TooManyBoards, User } from "./contract.ts"
import { standInModel } from "./standInModel.ts"

const directory = Actors.layer(Directory, {
  state: Boards,
  initial: () => [],
  on: {
    Create: Effect.fnUntraced(function* ({ title }, self) {
      if (self.state.length >= MAX_BOARDS) return yield* new TooManyBoards()
      const id = randomUUID()
      // An ask, so that the board takes cards by the time that anyone learns its id.
      yield* self.ask(Board, id).Created()
      yield* self.set([{ id, title }, ...self.state])
      return id
    }),
    // A tell commits with its turn, so the cards go even if the server crashes now.
    Delete: ({ id }, self) =>
      Effect.andThen(self.set(self.state.filter((board) => board.id !== id)), self.tell(Board, id).Deleted())
  },
  views: { boards: (boards) => boards }
})

const State = Schema.Struct({ exists: Schema.Boolean, cards: Cards, summary: LatestSummary })

/** Stores the new cards, unless the board is gone, the card that they need is gone, or a column would be too full. */
const save = ({ state, set }: Self<typeof Board, typeof State.Type>, cards: Cards, needs?: string) => {
  if (!state.exists) return Effect.fail(new Gone({ what: "board" }))
  if (needs && !cards.some(({ id }) => id === needs)) return Effect.fail(new Gone({ what: "card" }))
  const column = Column.literals.find((name) => cards.filter((card) => card.column === name).length > MAX_CARDS[name])
  return column ? Effect.fail(new ColumnFull({ column })) : set({ ...state, cards })
}

const boards = Actors.layer(Board, {
  state: State,
  initial: () => ({ exists: false, cards: [], summary: null }),
  on: {
    Add: (card, self) => save(self, changes.Add(self.state.cards, card)),
    Edit: (edit, self) => save(self, changes.Edit(self.state.cards, edit), edit.id),
    Move: (move, self) => save(self, changes.Move(self.state.cards, move), move.id),
    Remove: (card, self) => save(self, changes.Remove(self.state.cards, card)),
    Summarize: Effect.fnUntraced(function* (_, self) {
      if (!self.state.exists) return yield* new Gone({ what: "board" })
      if (self.state.summary?.isRunning) return
      const key = randomUUID()
      yield* self.set({ ...self.state, summary: { key, isRunning: true } })
      yield* Jobs.startOnCommit(self, Summary, key, self.state.cards, { onEnd: "Summarized" })
    }),
    Summarized: ({ key }, { state, set }) =>
      state.exists ? set({ ...state, summary: { key, isRunning: false } }) : Effect.void,
    Created: (_, { state, set }) => set({ ...state, exists: true }),
    Deleted: (_, self) => self.delete
  },
  views: { cards: ({ cards }) => cards, summary: ({ summary }) => summary }
})

const summaries = Jobs.layer(Summary, { run: (cards, job) => standInModel(cards, job.signal) })

export const services = Layer.mergeAll(directory, boards, summaries)

export const route = Route.contract("/kanban", Kanban, {
  // Raise this and the contract's version for a change that open tabs cannot follow. They then offer a reload.
  minVersion: 1,
  // A stand-in for sign-in: the token is a user as JSON, and is believed. A real app verifies its token here.
  authenticate: ({ token }) =>
    Schema.decodeEffect(Schema.fromJsonString(User))(token).pipe(
      Effect.map((user) => ({ id: `${user.role} ${user.name}`, user })),
      Effect.mapError(() => new SignInRefused({ reason: "The token must hold a name and a role." }))
    ),
  // Everyone may watch and follow. Only editors send messages and cancel, and only a board starts its summary.
  actors: {
    Directory: { authorize: (key, { user, view }) => key === "all" && (view !== undefined || user.role === "editor") },
    Board: { authorize: (_, { user, view }) => view !== undefined || user.role === "editor" }
  },
  jobs: {
    Summary: {
      authorize: (_, { user, action }) => action === "follow" || (action === "cancel" && user.role === "editor")
    }
  },
  topics: {
    visitors: { authorize: "public", showUserId: true, presence: ({ cursor }, { user }) => ({ cursor, user }) }
  }
})
