// A decoded value is reused for the next one. Code that changed it in place, such as a view that sorts a list or a
// prediction that pushes to one, would corrupt every later value. Once it is frozen, such code throws instead.

/** Freezes a value's lists and plain objects. `before` is the previous value, whose parts need no second visit. */
export const freeze = (value: unknown, before: unknown): unknown => {
  if (typeof value !== "object" || value === null || value === before || Object.isFrozen(value)) return value
  if (Array.isArray(value)) {
    const old: Array<unknown> = Array.isArray(before) ? [...before] : []
    for (let index = 0; index < value.length; index++)
      if (!Object.is(value[index], old[index])) freeze(value[index], old[index])
  } else if (Object.getPrototypeOf(value) === Object.prototype) {
    for (const [key, part] of Object.entries(value)) freeze(part, (before as Record<string, unknown> | null)?.[key])
  } else return value
  return Object.freeze(value)
}
