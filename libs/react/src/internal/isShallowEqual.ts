// Decides whether a selector has picked the same thing as before.

/** Whether two values are the same, or are both lists or both plain objects whose parts are the same. */
export const isShallowEqual = (a: unknown, b: unknown): boolean => {
  if (Object.is(a, b)) return true
  const kind = a?.constructor
  if ((kind !== Array && kind !== Object) || kind !== b?.constructor) return false
  const [before, after] = [a, b] as Array<Record<string, unknown>>
  const keys = Object.keys(before)
  return (
    keys.length === Object.keys(after).length && keys.every((key) => key in after && Object.is(before[key], after[key]))
  )
}
