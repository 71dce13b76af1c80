// A topic with presence alone, whose clients send a place while others also see a name, and a route that serves it.
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Contract, Topic } from "weft"
import { Route } from "weft/server"

export const Cursors = Topic.make("cursors", {
  presenceInput: Schema.Struct({ x: Schema.Int }),
  presence: Schema.Struct({ x: Schema.Int, name: Schema.String })
})

export const Canvas = Contract.make("canvas", { topics: [Cursors] })

/** A token is the user's id, and the name is that in capitals. */
export const canvasRoute = (showUserId: boolean) =>
  Route.contract("/", Canvas, {
    discover: true,
    authenticate: ({ token }) => Effect.succeed({ id: token, user: { name: token.toUpperCase() } }),
    topics: { cursors: { authorize: "public", showUserId, presence: ({ x }, { user }) => ({ x, name: user.name }) } }
  })
