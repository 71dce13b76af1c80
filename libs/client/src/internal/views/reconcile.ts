// Keeps the identity of unchanged parts when the server sends a whole value. `diff` would not: it replaces a part whole
// where that is shorter, which is the very case in which the server sends the whole value.
import { isSameJson, type Json } from "#rpc"

/** Returns a value equal to `after` that shares with `before` every part that the two have in common. */
export const reconcile = (before: Json | undefined, after: Json): Json => {
  if (typeof before !== "object" || typeof after !== "object" || before === null || after === null) return after
  if (isSameJson(before, after)) return before
  if (Array.isArray(after)) return Array.isArray(before) ? reconcileList(before, after) : after
  const fields = new Map(Object.entries(before))
  return Object.fromEntries(Object.entries(after).map(([key, value]) => [key, reconcile(fields.get(key), value)]))
}

/** Finds an item by its content, wherever it has moved. One that is not found is taken for an edit of the next. */
const reconcileList = (before: ReadonlyArray<Json>, after: ReadonlyArray<Json>): Json => {
  const indexes = new Map(before.map((item, index) => [JSON.stringify(item), index]))
  let index = -1
  return after.map((item) => {
    if (!isSameJson(before[++index], item)) index = indexes.get(JSON.stringify(item)) ?? index
    return reconcile(before[index], item)
  })
}
