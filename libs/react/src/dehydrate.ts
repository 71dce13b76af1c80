// Prepares a view's snapshot for the trip from a server's render to the browser.
import type { Actor } from "weft"
import { formatIssues, viewCodec } from "#contract"
import { viewId } from "#rpc"

declare const ValueType: unique symbol

/** A snapshot as plain JSON, which the `initial` option of `useView` takes. Its fields are for weft alone. */
export interface Dehydrated<Value> extends Actor.Snapshot<unknown> {
  /** The view that it was read from. A hook that watches another one ignores it. */
  readonly of: string
  readonly [ValueType]?: Value
}

/**
 * Encodes a snapshot with its view's schema, so that dates and classes survive `JSON.stringify` or a server component's
 * props. Throws if the value does not fit the schema.
 */
export const dehydrate = <A extends Actor.Any, View extends keyof A["views"] & string>(
  actor: A,
  key: string,
  view: View,
  { epoch, revision, tag, value }: Actor.Snapshot<NoInfer<Actor.View<A, View>>>
): Dehydrated<Actor.View<A, View>> => {
  const json = viewCodec(actor, view).encode(value)
  if (json._tag === "Failure") {
    throw new TypeError(`This is not a snapshot of ${actor.name}.${view}: ${formatIssues(json.failure)}`)
  }
  const of = viewId({ actor: actor.name, key, view })
  return { of, epoch, revision, value: json.success, ...(tag !== undefined && { tag }) }
}
