// The `$comment` that lists what a schema checks beyond its JSON Schema, one check on each line. Without it, a date
// would look like any string, and `weft check` would pass a change from one to the other. A comment is used because
// strict validators refuse keywords that they do not know.

const PREFIX = "Also checked: "

/** The line for a check that has no description. */
export const CUSTOM_CHECK = "a custom check"

/** Returns the checks that a comment lists. */
export const checksIn = (comment: unknown): Array<string> =>
  typeof comment === "string" && comment.startsWith(PREFIX) ? comment.slice(PREFIX.length).split("\n") : []

/** Numbers the repeats of a custom check. `weft check` reads equal lines as one, and would miss that another was added. */
export const numberRepeats = (checks: ReadonlyArray<string>): Array<string> => {
  const counts = new Map<string, number>()
  return checks.map((check) => {
    const count = (counts.get(check) ?? 0) + 1
    counts.set(check, count)
    return count > 1 && check.endsWith(CUSTOM_CHECK) ? `${check} (${count})` : check
  })
}

export const commentOf = (checks: ReadonlyArray<string>): string => PREFIX + [...new Set(checks)].join("\n")
