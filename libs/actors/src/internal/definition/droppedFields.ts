// The warning that stored fields are gone because this program's schema does not know them.
import * as Cause from "effect/Cause"
import type { Reporter } from "../Reporter.ts"
import { formatPaths } from "./unknownFields.ts"
import type { Versioning } from "./Versioning.ts"

const REMEDIES = {
  value: "To keep them, set keepUnknownFields. To remove them on purpose, raise version and add an upgrade.",
  kept: "Their object was replaced, or both edited and moved in its list. Give the items of a list an id.",
  message: "Deploy the code that reads a new field before the code that sends it."
}

/** Names the fields, but never shows their values. */
export const warnOfDroppedFields = (
  reporter: Reporter,
  key: string,
  { subject }: Versioning,
  paths: ReadonlyArray<string>,
  kind: keyof typeof REMEDIES
): void => {
  const line = `${subject} had stored fields that its schema does not know, and they are dropped. ${REMEDIES[kind]}`
  reporter.log("Warn", line, key, Cause.empty, { fields: formatPaths(paths) })
}
