// What the reference server lacks: sign-in, access rules, low limits, and a broker that loses events.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"
import { Actors } from "weft/actors"
import { Broker, BrokerError, Hub } from "weft/hub"
import { Route, SignInRefused } from "weft/server"
import { Diary, MINUTE, Notes, Room } from "./program.ts"

export const Account = Contract.make("account", {
  calls: {
    Whoami: Call.make({ output: Schema.String }),
    Revoke: Call.make({ input: Schema.Struct({ key: Schema.String }) }),
    Disconnect: Call.make({ input: Schema.Struct({ userId: Schema.String }) })
  },
  topics: [Room],
  actors: [Actor.expose(Diary, ["Write"])]
})

/** A token is its user's name, and lasts a minute. */
export const account = Route.contract("/account", Account, {
  authenticate: ({ token }: Route.Credentials) =>
    Effect.gen(function* () {
      if (token === "forged") return yield* new SignInRefused({ reason: "No such session." })
      if (token === "outage") return yield* Effect.die(new Error("The sessions cannot be read."))
      return { id: token, user: token, expiresAt: (yield* Clock.currentTimeMillis) + MINUTE }
    }),
  pingInterval: Infinity,
  maxMessageBytes: 1024,
  maxSubscriptions: 2,
  maxFailedSignIns: 2,
  calls: {
    Whoami: (_, { userId }) => Effect.succeed(userId),
    Revoke: ({ key }) => Effect.orDie(Hub.revoke(Room, key, { reason: "The room is shut." })),
    Disconnect: ({ userId }) => Effect.orDie(Hub.disconnect(userId))
  },
  topics: { room: { authorize: (key) => key !== "staff" } },
  actors: { Diary: { authorize: (key) => key !== "staff" } }
})

const Sign = Actor.make("Sign", {}, { views: { text: Schema.String } })

export const SignLive = Actors.layer(Sign, {
  state: Schema.String,
  initial: () => "open",
  on: {},
  views: { text: (text) => text }
})

const Signs = Contract.make("signs", {
  calls: { Revoke: Account.calls.Revoke },
  actors: [Actor.expose(Sign, [], { views: ["text"] })]
})

/** A route whose watches can end. Every token is the same user's, and the token "demoted" may watch nothing. */
export const signs = Route.contract("/signs", Signs, {
  authenticate: ({ token }: Route.Credentials) => Effect.succeed({ id: "reader", user: token }),
  maxSubscriptions: 1,
  calls: { Revoke: ({ key }) => Effect.orDie(Hub.revoke(Sign, key, { reason: "The sign is down." })) },
  actors: { Sign: { authorize: (_, { user }) => user !== "demoted" } }
})

const away = Effect.fail(new BrokerError({ reason: "unavailable", detail: "it stores nothing" }))

/** A hub whose broker takes no event. The route's `Jump` moves every log to a position, with no history behind it. */
export const makeLossy = () => {
  let position = { epoch: "first", offset: 0 }
  const listeners = new Set<Broker.Listener<Broker.Stored>>()
  const broker = Layer.succeed(Broker.Broker, {
    append: () => away,
    read: ({ key }) =>
      key === "away" ? away : Effect.sync(() => ({ ...position, oldest: position.offset + 1, events: [] })),
    watch: (_, listener) => {
      listeners.add(listener)
      return () => void listeners.delete(listener)
    },
    control: Effect.succeed({ send: () => away, listen: () => () => {}, ready: Effect.void }),
    members: Effect.succeed({ set: () => away, remove: () => {}, read: () => away, watch: () => () => {} })
  })
  const Jump = Call.make({ input: Schema.Struct({ epoch: Schema.String, offset: Schema.Int }) })
  const route = Route.contract("/lossy", Contract.make("lossy", { calls: { Jump }, topics: [Notes] }), {
    calls: {
      Jump: (to) =>
        Effect.sync(() => {
          position = to
          for (const listener of listeners) listener.check()
        })
    },
    topics: { notes: "public" }
  })
  return { hub: Layer.provide(Hub.layer(), broker), route }
}
