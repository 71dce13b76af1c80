// How a request that came over HTTP differs from one on a socket: which methods it may name, and what its `meta` is.
import { errors, type Exchange, member, type RequestEnvelope, type RequestError, type RequestId } from "#rpc"
import type { Method } from "../Method.ts"

/** Returns the error if this request cannot be served in this exchange. */
export const checkInExchange = (
  exchange: Exchange,
  method: Method,
  id: RequestId | undefined,
  meta: unknown
): RequestError => {
  if (method.mustBeAlone) {
    if (!exchange.isStream && !method.canAnswerOnce) return errors.needsEventStream
    if (id === undefined) return errors.notInBatch
  }
  if (exchange.once === undefined || method.onRepeat === undefined) return undefined
  // Whoever sends the header will repeat the request, and trusts that it takes effect once.
  if (method.onRepeat === "runs") return errors.keyNotHonoured
  const own = member(meta, "once")
  return own === undefined || own === exchange.once ? undefined : errors.twoOnceIds
}

/** Returns the `meta` that a request runs with. `index` is its place in its batch, if it is in one. */
export const metaInExchange = (
  { once }: Exchange,
  method: Method,
  meta: unknown,
  index: number | undefined
): unknown => {
  // `meta` may be any JSON, so it is never spread: that would give a long string a member for each character.
  const traceparent = member(meta, "traceparent")
  // Credit is left out, because no more could be granted. Only the socket's backpressure holds a stream call back.
  if (method.isStream) return { traceparent }
  if (once === undefined || method.onRepeat !== "deduplicated") return meta
  return { traceparent, once: index === undefined ? once : `${once}#${index}` }
}

/** For a request that waits as text: keeps its `meta` when it is parsed again. */
export const withMeta = (reparse: () => RequestEnvelope, meta: unknown) => (): RequestEnvelope => ({
  ...reparse(),
  meta
})
