// Who may connect, and what they may do.
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Route, SignInRefused } from "weft/server"
import { Chat, MAX_NAME_LENGTH, Name, RoomName } from "./contract.ts"

// This is no real authentication: the token is whatever name someone chose. Your app would verify a session here.
const authenticate = ({ token }: Route.Credentials): Effect.Effect<Route.Identity<{ name: string }>, SignInRefused> =>
  Schema.is(Name)(token)
    ? Effect.succeed({ id: token, user: { name: token } })
    : Effect.fail(new SignInRefused({ reason: `Choose a visible name of 1 to ${MAX_NAME_LENGTH} characters.` }))

const isRoom = (key: string): boolean => Schema.is(RoomName)(key)

export const chat = Route.contract("/chat", Chat, {
  authenticate,
  actors: { Room: { authorize: isRoom } },
  topics: {
    // Like an author, a presence name comes from sign-in, so a connection cannot appear under any other.
    lines: { authorize: isRoom, showUserId: true, presence: ({ typing }, { user }) => ({ name: user.name, typing }) }
  }
})
