// One view of a replica as JSON, which is the form that watchers get. Only the parts that changed are encoded again.
import { createHash } from "node:crypto"
import { type Codec, formatIssues, IncrementalCodec } from "#contract"
import { isSameJson, type Json } from "#rpc"
import { refusePromise } from "../definition/userCode.ts"
import type { Replica } from "./Replica.ts"

/** A short hash of some text. */
export const tagOf = (text: string): string => createHash("sha256").update(text).digest("base64url").slice(0, 22)

export class EncodedView {
  private last: { readonly value: unknown; readonly json: Json } | undefined = undefined
  private readonly encoder: IncrementalCodec
  private readonly replica: Replica
  private readonly view: string
  private readonly narrow: ((value: unknown) => unknown) | undefined

  /** `narrow` reduces the view's value to what one audience may see. */
  constructor(replica: Replica, view: string, codec: Codec<unknown>, narrow?: (value: unknown) => unknown) {
    this.replica = replica
    this.view = view
    this.narrow = narrow
    this.encoder = new IncrementalCodec(codec, "encode")
  }

  /** Returns the value at the replica's commit. It is the same object for as long as it is equal. Throws if it fails. */
  read(): Json {
    const { last, view, narrow } = this
    const value = this.replica.viewValue(view)
    if (last !== undefined && last.value === value) return last.json
    const visible = narrow
      ? refusePromise(narrow(value), `narrow of the view ${view}`, "Return the value itself.")
      : value
    const encoded = this.encoder.convert(visible)
    if (encoded._tag === "Failure") {
      throw new TypeError(`The value of the view ${view} does not match its schema: ${formatIssues(encoded.failure)}`)
    }
    const json = encoded.success as Json
    this.last = { value, json: last !== undefined && isSameJson(last.json, json) ? last.json : json }
    return this.last.json
  }
}
