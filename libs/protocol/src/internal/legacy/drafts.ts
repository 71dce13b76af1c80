// The drafts before RFC 6455: their names, and how to tell which one a request speaks.

/** A draft that came before RFC 6455. */
export type Draft = "hixie-75" | "hixie-76" | "hybi-10"

const DRAFTS: ReadonlyArray<Draft> = ["hixie-75", "hixie-76", "hybi-10"]

/** Returns a copy of a `drafts` option. Throws if it is not a list of drafts. */
export const checkDrafts = (drafts: ReadonlyArray<Draft>): ReadonlyArray<Draft> => {
  if (Array.isArray(drafts) && drafts.every((draft) => DRAFTS.includes(draft))) return [...drafts]
  throw new RangeError(`drafts is ${JSON.stringify(drafts)}. Use a list with any of ${DRAFTS.join(", ")}.`)
}

/** Detects a request's draft from its lower-case headers. Returns undefined for RFC 6455 and for unknown versions. */
export const draftOf = (headers: Readonly<Record<string, string | undefined>>): Draft | undefined => {
  if ("sec-websocket-version" in headers) return headers["sec-websocket-version"] === "8" ? "hybi-10" : undefined
  if ("sec-websocket-key1" in headers || "sec-websocket-key2" in headers) return "hixie-76"
  return "sec-websocket-key" in headers ? undefined : "hixie-75"
}

/** The prefix of a draft's WebSocket headers, as in `websocket-origin` and `sec-websocket-origin`. */
export const prefixOf = (draft: Draft | undefined): string => (draft === "hixie-75" ? "websocket" : "sec-websocket")
