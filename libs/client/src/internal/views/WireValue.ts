// A view's value as the server last sent it. The JSON is kept because patches apply to it. Parts that a change leaves
// alone keep their identity, both in the JSON and in the decoded value.
import * as Result from "effect/Result"
import type { Actor } from "weft"
import { type Codec, IncrementalCodec } from "#contract"
import { applyPatch, type FromServer, type Json } from "#rpc"
import type { InvalidReply } from "../../errors.ts"
import { decodeWith } from "../decode.ts"
import { reconcile } from "./reconcile.ts"

/** Never throws, although a schema's own code may. */
const convert = (codec: IncrementalCodec, input: unknown): Result.Result<unknown, InvalidReply> =>
  decodeWith({ decode: () => codec.convert(input) }, input)

export class WireValue {
  /** The decoded value, or why it does not decode. Undefined until there is one. */
  decoded: Result.Result<Actor.Snapshot<unknown>, InvalidReply> | undefined = undefined
  /** The server's tag for the JSON held. There is none after a patch, unless the patch carries one. */
  tag: string | undefined = undefined
  #held: { readonly epoch: string; readonly revision: number; readonly json: Json } | undefined = undefined
  readonly #codec: Codec<unknown>
  readonly #decoder: IncrementalCodec

  constructor(codec: Codec<unknown>) {
    this.#codec = codec
    this.#decoder = new IncrementalCodec(codec, "decode")
  }

  /** Starts from a value that a server rendered. One that does not encode is ignored, so the server sends its own. */
  seed(initial: Actor.Snapshot<unknown>): void {
    const json = convert(new IncrementalCodec(this.#codec, "encode"), initial.value)
    if (json._tag === "Failure") return
    this.#held = { epoch: initial.epoch, revision: initial.revision, json: json.success as Json }
    this.#decoder.remember(json.success, initial.value)
    this.decoded = Result.succeed(initial)
    this.tag = initial.tag
  }

  /** Takes the result of a watch, or a patch. Returns false, and keeps the value, if it does not fit the value. */
  update(update: FromServer.ViewUpdate | undefined): boolean {
    const { decoded } = this
    const held = this.#held
    const json = update && this.#jsonAfter(update)
    this.tag = undefined
    if (update === undefined || json === undefined) return false
    const { epoch = held!.epoch, revision } = update
    const isSame = json === held?.json && decoded?._tag === "Success"
    const value = isSame ? Result.succeed(decoded.success.value) : convert(this.#decoder, json)
    this.#held = { epoch, revision, json }
    this.decoded = Result.map(value, (value) => ({ epoch, revision, value }))
    this.tag = update.tag
    return true
  }

  #jsonAfter({ base, ops, value }: FromServer.ViewUpdate): Json | undefined {
    const held = this.#held
    if (held === undefined) return value
    try {
      if (ops !== undefined) return base === held.revision ? applyPatch(held.json, ops) : undefined
      // The server leaves the value out only if the client has sent its tag.
      if (value === undefined) return this.tag === undefined ? undefined : held.json
      return reconcile(held.json, value)
    } catch {
      return value
    }
  }
}
