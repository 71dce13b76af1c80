// What `weft check` has to say about one difference between two documents.

/** `breaks` and `unknown` fail the check. A `note` is a change that still decodes, but that the user may not mean. */
export type Verdict = "breaks" | "unknown" | "note"

export interface Finding {
  readonly verdict: Verdict
  /** Where the difference is, such as `call Say: input.tags[]`. Inside a schema, it starts at that schema. */
  readonly place: string
  readonly text: string
}

export const passes = (findings: ReadonlyArray<Finding>): boolean => findings.every(({ verdict }) => verdict === "note")

/** Puts findings inside a larger place. */
export const within = (place: string, findings: ReadonlyArray<Finding>): Array<Finding> =>
  findings.map((finding) => ({ ...finding, place: place + finding.place }))
