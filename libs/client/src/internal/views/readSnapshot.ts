// Reads a view's value once, together with the tag that spares a later watch from being sent the value again.
import * as Result from "effect/Result"
import type { Actor } from "weft"
import { type Codec, noError, viewCodec } from "#contract"
import { FromServer, ToServer } from "#rpc"
import { checkMillis } from "#runtime"
import type { CallOptions } from "../../options.ts"
import type { CallbackClient, Operation } from "../CallbackClient.ts"

/** The server goes on watching until the connection ends, so this is only for a client that is about to close. */
export const readSnapshot =
  (client: CallbackClient, actor: Actor.Any, key: string, view: string, { timeout }: CallOptions = {}): Operation =>
  (settle) => {
    const call = { output: snapshotCodec(viewCodec(actor, view)), error: noError, idempotent: true }
    const body = ToServer.watch({ actor: actor.name, key, view }, undefined)
    const { calls } = client.session
    const pending = calls.add({ body, call, settle }, checkMillis("timeout", timeout ?? client.callMillis))
    return pending && (() => calls.cancel(pending))
  }

const snapshotCodec = (valueCodec: Codec<unknown>): Codec<unknown> => ({
  decode(json) {
    const watched = FromServer.readWatched(json)
    if (watched === undefined) return Result.fail([{ path: [], message: "Expected an epoch and a revision" }])
    return Result.map(valueCodec.decode(watched.value), (value) => ({ ...watched, value }))
  },
  encode: Result.succeed
})
