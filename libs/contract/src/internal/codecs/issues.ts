// Describes why a value does not match its schema. Issues are sent to peers and can quote their input, so their number
// and size are limited.
import { clip } from "#runtime"

/** One way in which a value breaks its schema. */
export interface Issue {
  /** The keys and indexes that lead to the offending part. Empty for the value as a whole. */
  readonly path: ReadonlyArray<string | number>
  readonly message: string
}

/** The issues of one value. The list is never empty, and is small however large the value was. */
export type Issues = ReadonlyArray<Issue>

const MAX_ISSUES = 16
const MAX_PATH_LENGTH = 32
const MAX_KEY_LENGTH = 64
const MAX_MESSAGE_LENGTH = 256

/** An issue as a schema library reports it, in Standard Schema's form. */
export interface ReportedIssue {
  readonly message: string
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined
}

/** Converts reported issues, and cuts them down to the limits above. */
export const boundIssues = (issues: ReadonlyArray<ReportedIssue>): Issues =>
  issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => ({
    path: path.slice(0, MAX_PATH_LENGTH).map((part) => {
      const key = typeof part === "object" ? part.key : part
      return typeof key === "number" ? key : clip(String(key), MAX_KEY_LENGTH)
    }),
    message: clip(message, MAX_MESSAGE_LENGTH)
  }))

/** Formats issues as one line, for an error message. */
export const formatIssues = (issues: Issues): string =>
  issues.map(({ path, message }) => (path.length > 0 ? `${message} at ${JSON.stringify(path)}` : message)).join("; ")
