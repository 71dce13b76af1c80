// Opens hubs in a database, or the brokers behind them, and follows what they deliver.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Queue from "effect/Queue"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { type Delivery, Topic } from "weft"
import { type BrokerError, Hub } from "weft/hub"
import { makeSqlBroker, openPostgres, openSqlite } from "../../libs/hub/src/internal/sql/sqlBroker.ts"

const rules = { topics: new Map(), maxEventBytes: Infinity }

export const sqliteBroker = (options: Hub.SqliteOptions) =>
  Effect.map(makeSqlBroker(openSqlite(options), options, rules), ({ broker }) => broker)

export const postgresBroker = (options: Hub.PostgresOptions) =>
  Effect.map(makeSqlBroker(openPostgres(options), options, rules), ({ broker }) => broker)

type Node = Hub.Hub["Service"]

export const Lines = Topic.make("lines", { event: Schema.Struct({ text: Schema.String }), history: { ttl: "1 hour" } })

/** Starts a node, which runs until the scope closes. */
export const openHub = (layer: Layer.Layer<Hub.Hub, BrokerError>) =>
  Effect.flatMap(Layer.build(Layer.fresh(layer)), (context) => Effect.provide(Hub.Hub, context))

const describe = (item: Delivery<{ text: string }, never>): string =>
  item._tag === "Event" ? item.value.text : item._tag === "Gap" ? `gap: ${item.reason}` : item._tag

export const textsIn = (node: Node, key: string) =>
  Effect.map(node.history(Lines, key), ({ events }) => events.map(describe))

/** Subscribes until the scope closes. `take` returns the next events' texts, and "gap: REASON" for a gap. */
export const follow = Effect.fnUntraced(function* (
  node: Node,
  key: string,
  from: Hub.SubscribeOptions = {},
  topic: Topic.Topic<string, { text: string }> = Lines
) {
  const queue = yield* Stream.toQueue(node.subscribe(topic, key, from), { capacity: "unbounded" })
  const start = yield* Queue.take(queue)
  if (start._tag !== "Subscribed") return yield* Effect.die(start)
  return { start, take: (count: number) => Effect.replicateEffect(Effect.map(Queue.take(queue), describe), count) }
})

/** Repeats an Effect, through failures too, until its result passes. */
export const eventually = Effect.fnUntraced(function* <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  passes: (result: A) => boolean = () => true
) {
  for (;;) {
    const result = yield* Effect.option(effect)
    if (result._tag === "Some" && passes(result.value)) return result.value
    yield* Effect.sleep(10)
  }
})
