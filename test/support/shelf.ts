// An actor with views, for the tests of watching.
import { Effect, Schema } from "effect"
import { Actor, Call, Contract } from "weft"
import { Actors } from "weft/actors"

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}

const Book = Schema.Struct({ title: Schema.String, owner: Schema.String })
const Books = Schema.Array(Book)

export const Shelf = Actor.make(
  "Shelf",
  {
    Add: Call.make({ input: Book }),
    /** Changes the state, but no view of it. */
    Dust: Call.make({}),
    /** Adds a book to the state in place, and then fails. */
    Fumble: Call.make({ error: Refused }),
    Clear: Call.make({})
  },
  { views: { books: Books, count: Schema.Int, sorted: Books, secret: Schema.String } }
)

export const Shelves = Contract.make("shelves", {
  actors: [Actor.expose(Shelf, ["Add", "Dust", "Fumble", "Clear"], { views: ["books", "count", "sorted"] })]
})

/** A title that is long enough for operations on a list to be shorter than the list. */
export const book = (name: string | number, owner = "ada") => ({ title: `${name}`.padEnd(100, "."), owner })

/** `woken` lists the keys that were woken, and `computed` counts the runs of the `books` view. */
export const makeShelves = (limits: Actors.Limits = {}) => {
  const seen = { woken: [] as Array<string>, computed: 0 }
  const layer = Actors.layer(Shelf, {
    ...limits,
    state: Schema.Struct({
      books: Schema.Array(Schema.Struct({ ...Book.fields, price: Schema.Int })),
      dusted: Schema.Int
    }),
    initial: () => ({ books: [], dusted: 0 }),
    wake: ({ key }) => Effect.sync(() => void seen.woken.push(key)),
    on: {
      Add: (added, self) => self.set({ ...self.state, books: [...self.state.books, { ...added, price: 7 }] }),
      Dust: (_, self) => self.set({ ...self.state, dusted: self.state.dusted + 1 }),
      Fumble: (_, self) => {
        ;(self.state.books as Array<unknown>).push({ ...book("fumbled"), price: 0 })
        return Effect.fail(new Refused())
      },
      Clear: (_, self) => self.delete
    },
    views: {
      books: ({ books }) => (seen.computed++, books),
      count: ({ books }) => (books.length === 3 ? 0.5 : books.length),
      // A user's mistake: it sorts the state in place.
      sorted: ({ books }) =>
        (books as unknown as Array<typeof Book.Type>).sort((a, b) => a.title.localeCompare(b.title)),
      secret: () => "hidden"
    }
  })
  return { layer, seen }
}
