// The public types of a dry run's result.

/** Something in the store that the new code could not read, or would lose fields of. */
export interface DryRunProblem {
  /** The type of the actor that holds it. A job's type is `job:` and its name. */
  readonly actor: string
  /** The key of that actor or job. */
  readonly key: string
  /** What is stored. A tell is held by its sender, and `job` is a job's input, item or end. */
  readonly kind: "state" | "alarm" | "tell" | "entry" | "job"
  /** `unreadable` would fail, wait or be set aside. `loses fields` has fields that its schema would drop. */
  readonly problem: "unreadable" | "loses fields"
  /** Says which value it is, and what is wrong with it. */
  readonly message: string
}

/** What a dry run found. */
export interface DryRunReport {
  /** How many actors and jobs were read. */
  readonly actors: number
  /** How many problems there are in all. */
  readonly problemCount: number
  /** The first of them, up to `maxProblems`. */
  readonly problems: ReadonlyArray<DryRunProblem>
}
