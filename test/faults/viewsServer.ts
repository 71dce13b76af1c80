// Arguments: the URLs of Redis and PostgreSQL, the port to listen on, and optionally this node's port in a cluster.
import { randomUUID } from "node:crypto"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actors, ActorStore, type Self } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { RedisHub } from "weft/redis"
import { Route, Server } from "weft/server"
import { Declined, Ids, List, Lists, visibleTo } from "./viewsContract.ts"

const [redisUrl, url, port, clusterPort] = process.argv.slice(2)

const life = randomUUID()

/** `doomed` is the life of the process that is to die when it has committed this state. */
const State = Schema.Struct({ ids: Ids, doomed: Schema.optionalKey(Schema.String) })

const append = ({ id }: { readonly id: string }, self: Self<typeof List, typeof State.Type, unknown>) =>
  Effect.as(self.set({ ...self.state, ids: [...self.state.ids, id] }), id)

const lists = Actors.layer(List, {
  state: State,
  initial: () => ({ ids: [] }),
  on: {
    Append: append,
    AppendAndDie: ({ id }, self) => Effect.as(self.set({ ids: [...self.state.ids, id], doomed: life }), id),
    Ignore: ({ id }) => Effect.succeed(id),
    Decline: (input, self) => Effect.andThen(append(input, self), Effect.fail(new Declined())),
    Forbid: append,
    Clear: ({ id }, self) => Effect.as(self.delete, id)
  },
  views: {
    // A watched view is computed straight after the commit, and before any patch, announcement or reply is sent.
    ids: ({ ids, doomed }) => {
      if (doomed === life) process.kill(process.pid, "SIGKILL")
      return ids
    }
  }
})

const route = Route.contract("/", Lists, {
  http: true,
  // A token is a name, a team, and optionally how many milliseconds it lasts.
  authenticate: ({ token = "" }: { readonly token?: string | undefined }) => {
    const [id, team, millis] = token.split(" ")
    return Effect.succeed({ id, user: { team }, expiresAt: Date.now() + Number(millis ?? 3_600_000) })
  },
  actors: {
    List: {
      authorize: (_, { message }) => message !== "Forbid",
      views: { ids: { audience: ({ user }) => user.team, narrow: (ids, team) => visibleTo(ids, String(team)) } }
    }
  }
})

const main = Effect.gen(function* () {
  yield* Server.make({ port: Number(port), routes: [route] })
  yield* Console.log("Listening")
  return yield* Effect.never
})

const store =
  clusterPort === undefined
    ? ActorStore.layerPostgres({ url })
    : ActorCluster.layer({ url, port: Number(clusterPort), lease: "3 seconds" })

main.pipe(
  Effect.scoped,
  Effect.provide(Layer.provideMerge(lists, [RedisHub.layer({ url: redisUrl }), store])),
  NodeRuntime.runMain
)
