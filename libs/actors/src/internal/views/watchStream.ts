// Lets server code follow a view. It gets the same values as a client would, but no route's rules apply to it.
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type * as Cause from "effect/Cause"
import type { Actor } from "weft"
import { type Codec, formatIssues, IncrementalCodec } from "#contract"
import type { Json } from "#rpc"
import type { ActorUnavailable, MessageRefused } from "../../errors.ts"
import { EncodedView, tagOf } from "./EncodedView.ts"
import { Replica, type ReplicaListener } from "./Replica.ts"
import type { Replicas } from "./Replicas.ts"

/** Emits the view's value, and then the latest one after each change. A slow reader skips values. */
export const watchStream = (
  replicas: Replicas,
  key: string,
  view: string,
  codec: Codec<unknown>
): Stream.Stream<Actor.Snapshot<unknown>, ActorUnavailable | MessageRefused> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const changes = yield* Queue.sliding<void, Cause.Done>(1)
      const listener: ReplicaListener = {
        onChange: () => void Queue.offerUnsafe(changes, undefined),
        onOutage: (reason) => {
          if (reason === "stopping") Queue.endUnsafe(changes)
        }
      }
      const replica = yield* Effect.acquireRelease(
        Effect.sync(() => replicas.acquire(key, listener)),
        () => Effect.sync(() => replicas.release(key, listener))
      )
      if (!(replica instanceof Replica)) return yield* replica
      yield* replica.refresh
      listener.onChange()

      const encoded = new EncodedView(replica, view, codec)
      const decoder = new IncrementalCodec(codec, "decode")
      return Stream.fromQueue(changes).pipe(
        Stream.map(() => ({ epoch: replica.epoch, revision: replica.revision, json: encoded.read() })),
        Stream.changesWith((a, b) => a.json === b.json),
        Stream.map(({ json, ...at }) => withTag({ ...at, value: decodeOrThrow(decoder, json, view) }, json))
      )
    })
  )

// Decoding what was encoded leaves out whatever the view's schema does not declare.
const decodeOrThrow = (decoder: IncrementalCodec, json: Json, view: string): unknown => {
  const decoded = decoder.convert(json)
  if (decoded._tag === "Success") return decoded.success
  throw new TypeError(`The view ${view} does not decode what it encodes: ${formatIssues(decoded.failure)}`)
}

// The tag takes a pass over the whole value, so it is computed only if it is read.
const withTag = (snapshot: Actor.Snapshot<unknown>, json: Json): Actor.Snapshot<unknown> => ({
  ...snapshot,
  get tag() {
    return tagOf(JSON.stringify(json))
  }
})
