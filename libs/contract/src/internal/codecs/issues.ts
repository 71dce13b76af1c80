import { clip } from "#runtime"

/** One way in which a value breaks its schema. */
export interface Issue {
  /** The keys and indexes that lead to the offending part. Empty for the value as a whole. */
  readonly path: ReadonlyArray<string | number>
  readonly message: string
}

/** Never empty, and small whatever the value was. */
export type Issues = ReadonlyArray<Issue>

const MAX_ISSUES = 16
const MAX_PATH_LENGTH = 32
const MAX_KEY_LENGTH = 64
const MAX_MESSAGE_LENGTH = 256

/** An issue as a schema library gives it. */
export interface ReportedIssue {
  readonly message: string
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined
}

/** Bounds issues that come in Standard Schema's form. */
export const boundIssues = (issues: ReadonlyArray<ReportedIssue>): Issues =>
  issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => ({
    path: path.slice(0, MAX_PATH_LENGTH).map((part) => {
      const key = typeof part === "object" ? part.key : part
      return typeof key === "number" ? key : clip(String(key), MAX_KEY_LENGTH)
    }),
    message: clip(message, MAX_MESSAGE_LENGTH)
  }))

/** One line, for an error message. */
export const formatIssues = (issues: Issues): string =>
  issues.map(({ path, message }) => (path.length > 0 ? `${message} at ${JSON.stringify(path)}` : message)).join("; ")
