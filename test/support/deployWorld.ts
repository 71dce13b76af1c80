// Versions of a program that follow each other on one store, in the test's own process and under a TestClock.
import { Context, Effect, Exit, Layer, Scope } from "effect"
import { ActorStore, DeadLetters } from "weft/actors"
import { Hub } from "weft/hub"
import { type Store, StoreKey } from "#actors"
import { settle } from "./actorWorld.ts"
import { withLogs } from "./logs.ts"

type Services = ActorStore.ActorStore | Hub.Hub

const makeWorld = Effect.gen(function* () {
  const shared = yield* Layer.build(Layer.merge(Hub.layerMemory, ActorStore.layerMemory))
  const store = Context.get(shared, ActorStore.ActorStore)[StoreKey]

  /** The services of one more process. A test may replace the methods of its `store` at any time. */
  const connect = () => {
    const own: { -readonly [Name in keyof Store]: Store[Name] } = Object.create(store, { shared: { value: true } })
    for (const name of ["load", "commit", "findOnce", "wakes", "list"] as const)
      own[name] = store[name].bind(store) as never
    return { store: own, services: Context.add(shared, ActorStore.ActorStore, { [StoreKey]: own }) }
  }

  /** Starts a program, which runs until `stop` or the end of the test. */
  const deploy = Effect.fnUntraced(function* <A, E>(layer: Layer.Layer<A, E, Services>) {
    const { store: own, services } = connect()
    const scope = yield* Scope.fork(yield* Effect.scope)
    const built = yield* Effect.provide(Layer.buildWithScope(Layer.fresh(layer), scope), services)
    yield* settle
    return {
      store: own,
      /** Runs an Effect in the program, and then lets all that it caused happen. */
      run: <B, F>(effect: Effect.Effect<B, F, A | Services>) =>
        Effect.tap(Effect.provide(effect, Context.merge(services, built)), () => settle),
      stop: Scope.close(scope, Exit.void)
    }
  })

  return {
    store,
    connect,
    deploy,
    /** The dead letters, as a process that runs no actor sees them. */
    letters: Effect.suspend(() => Effect.provide(DeadLetters.list(), connect().services)),
    /** The stored JSON of a state, and its version. */
    stored: (type: string, key = "a") =>
      Effect.map(store.load({ type, key }), (row) => [JSON.parse(row?.state ?? "null"), row?.stateVersion])
  }
})

type World = Effect.Success<typeof makeWorld> & { logged: () => string }

/** The body of a test. `logged` gives every line so far, with its annotations. */
export const withDeploys = (body: (world: World) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>) => () =>
  withLogs((logs) => {
    const logged = () =>
      logs.map(({ text, cause, annotations }) => `${text} ${Object.values(annotations).join(" ")} ${cause}`).join("\n")
    return Effect.scoped(Effect.flatMap(makeWorld, (world) => Effect.gen(() => body({ ...world, logged }))))
  })
