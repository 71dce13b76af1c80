import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const prelude = `
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import { Actor, Call, Contract } from "weft"
import { Actors } from "weft/actors"
import { Route } from "weft/server"

type Same<X, Y> = (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? true : false
declare const typeOf: <X>(value: X) => { is: <Y>(...mismatch: Same<X, Y> extends true ? [] : [X]) => void }

class Locked extends Schema.TaggedError<Locked>()("Locked", {}) {}
const Card = Schema.Struct({ id: Schema.String, isSecret: Schema.Boolean })
const Cards = Schema.Array(Card)
const Move = Call.make({ input: Schema.Struct({ id: Schema.String }), error: Locked })
const Board = Actor.make("Board", { Move }, { views: { cards: Cards, count: Schema.Int, hidden: Cards } })
const App = Contract.make("app", { actors: [Actor.expose(Board, ["Move"], { views: ["cards", "count"] })] })

type Role = "editor" | "viewer"
const state = Schema.Struct({ cards: Cards })
const initial = () => ({ cards: [] })
const on = { Move: () => Effect.void }
const authenticate = ({ token }: Route.Credentials) => Effect.succeed({ id: token, user: { role: token as Role, level: 1 } })
const visibleTo = (role: Role) => (card: typeof Card.Type) => role === "editor" || !card.isSecret
`

const right = `
import { z } from "zod"

Actors.layer(Board, {
  state, initial, on: { Move: (_, self) => self.set(self.state) },
  views: { cards: (state) => state.cards, count: ({ cards }) => cards.length, hidden: () => [] }
})
const route = Route.contract("/app", App, {
  authenticate,
  actors: {
    Board: {
      authorize: (key, { user, message, view }) => {
        typeOf(message).is<"Move" | undefined>()
        typeOf(view).is<"cards" | "count" | undefined>()
        return message === undefined || user.role === "editor"
      },
      views: {
        cards: { audience: ({ user }) => user.role, narrow: (cards, role) => cards.filter(visibleTo(role)) },
        count: { audience: ({ user }) => user.level, narrow: (count, level: number) => (typeOf(count).is<number>(), level) }
      }
    }
  }
})
typeOf(route).is<Route.Route<Actors.Hosted<"Board">>>()
const watched = Actors.watch(Board, "k", "count")
typeOf(null! as Stream.Success<typeof watched>).is<number>()

Actors.layer(Board, {
  state, initial, on: { Move: Effect.fnUntraced(function* (_, self) { yield* self.set(self.state) }) },
  views: { cards: (state) => state.cards, count: () => 0, hidden: () => [] }
})

const Tally = Actor.make("Tally", {}, { views: { total: z.object({ n: z.number() }) } })
Actors.layer(Tally, { state: Schema.Int, initial: () => 0, on: {}, views: { total: (n) => ({ n }) } })
typeOf(null! as Actor.View<typeof Tally, "total">).is<{ n: number }>()

export const counting = <A extends Actor.Any>(actor: A, on: Actors.Handlers<A, number>) =>
  Actors.layer(actor, { state: Schema.Int, initial: () => 0, on })
`

const layer = (views: string) =>
  `Actors.layer(Board, { state, initial, on: { Move: (_, self) => self.set(self.state) }, ${views} })`
const others = "count: ({ cards }) => cards.length, hidden: ({ cards }) => cards"
const rule = (text: string) => `Route.contract("/app", App, { authenticate, actors: { Board: { ${text} } } })`
const narrowed = (view: string, narrow: string) =>
  rule(
    `authorize: (_, { user }) => user.level > 0, views: { ${view}: { audience: ({ user }) => user.role, narrow: ${narrow} } }`
  )

/** Each wrong use, and what its one error must mention. */
const wrong = [
  [layer(""), "'views'"],
  [layer(`views: { ${others} }`), "'cards'"],
  [layer(`views: { cards: (state) => state.cards.length, ${others} }`), "'number'"],
  [layer(`views: { cards: (state) => state.crads, ${others} }`), "'crads'"],
  [`Actor.expose(Board, ["Move"], { views: ["crads"] })`, `"crads"`],
  [`Actors.watch(Board, "k", "crads")`, `"crads"`],
  [`Actors.snapshot(Board, "k", "crads")`, `"crads"`],
  [narrowed("crads", "(cards) => cards"), "crads"],
  [narrowed("hidden", "(cards, role: Role) => cards.filter(visibleTo(role))"), "hidden"],
  [narrowed("count: { audience: () => 1, narrow: (count) => count }, crads", "(cards) => cards"), "crads"],
  [
    rule(
      `authorize: "public", views: { count: { audience: () => 1, narrow: () => 1 }, crads: { audience: () => 1, narrow: () => [] } }`
    ),
    "crads"
  ],
  [narrowed("count", "(_, level: number) => level"), "'string' is not assignable to type 'number'"],
  [narrowed("count", '(count, role: "editor") => count'), `'"viewer"' is not assignable`],
  [narrowed("cards", "(cards) => cards.length"), "'number'"],
  [narrowed("cards", "(cards) => cards.map(({ id }) => ({ id }))"), "'isSecret'"],
  [
    rule(`authorize: "public", views: { count: { audience: ({ user }) => user, narrow: (count) => count } }`),
    "Audience"
  ],
  [rule(`authorize: (_, { message }) => message !== "Mvoe"`), `"Mvoe"`],
  [rule(`authorize: (_, { view }) => view !== "crads"`), `"crads"`]
]

it("types an actor's views on the server, and gives one error for each wrong use", () => {
  const [errors, ...rest] = compile([right, ...wrong.map(([use]) => use)].map((source) => prelude + source))
  expect.soft(errors).toEqual([])
  for (const [index, [use, mention]] of wrong.entries()) {
    expect.soft(rest[index], use).toEqual([expect.stringContaining(mention)])
  }
})
