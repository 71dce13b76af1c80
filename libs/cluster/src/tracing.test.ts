import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Option, Tracer } from "effect"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { hostOf, type Placement, PlacementKey } from "#actors"
import { makeNotebooks, Notebook } from "../../../test/support/notebook.ts"
import { SendQueue } from "./internal/routing/SendQueue.ts"
import type { MessageBatch } from "./internal/routing/MessageBatch.ts"
import { makeBatchReceiver } from "./internal/routing/BatchReceiver.ts"

const startNode = Effect.fnUntraced(function* (name: string, placement?: Placement) {
  const spans: Array<Tracer.Span> = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
  const store = Context.get(yield* Layer.build(Layer.fresh(ActorStore.layerMemory)), ActorStore.ActorStore)
  const placed = Layer.succeed(ActorStore.ActorStore, { ...store, ...(placement && { [PlacementKey]: placement }) })
  const needs = Layer.mergeAll(placed, Hub.layerMemory, Layer.succeed(Tracer.Tracer, tracer))
  return { spans, context: yield* Layer.build(Layer.provideMerge(makeNotebooks(name).layer, needs)) }
})

it.effect("continues a trace on the node that runs the actor", () =>
  Effect.gen(function* () {
    const far = yield* startNode("far")
    const receiver = makeBatchReceiver(new Map([["Notebook", Context.get(far.context, hostOf("Notebook"))]]))
    const send = (batch: MessageBatch) => receiver.receive(JSON.parse(JSON.stringify(batch)))
    const near = yield* startNode("near", {
      owns: () => false,
      attach: () => () => {},
      post(host, key, message, reply) {
        const queue = new SendQueue(host, key, { send, timeoutMillis: 5000 })
        const posted = queue.add(message, reply)
        Effect.runFork(queue.run(() => {}))
        return posted
      }
    })
    yield* Actors.ask(Notebook, "k").Write({ text: "x" }).pipe(Effect.withSpan("job"), Effect.provide(near.context))
    const [{ traceId, spanId }] = near.spans
    expect(far.spans.map((span) => [span.name, span.traceId, Option.getOrUndefined(span.parent)?.spanId])).toEqual([
      ["turn Notebook.Write", traceId, spanId]
    ])
  })
)
