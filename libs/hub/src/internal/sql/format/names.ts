// The names under which logs, member lists, channels and ids are stored. They are part of the stored format.
import { createHash } from "node:crypto"
import type { Address, Sequence } from "../../../Broker.ts"
import { nameOf } from "../../address.ts"

/** PostgreSQL's indexes take about 2,700 bytes a row, and a row holds up to two names of three bytes a character. */
const MAX_CHARS = 400

/**
 * Makes any text fit for an indexed column. Escaping it as JSON removes NUL and lone surrogates, which a database
 * refuses or changes. A long text is replaced by its hash.
 */
const storedName = (kind: string, text: string): string => {
  const escaped = JSON.stringify(text).slice(1, -1)
  if (escaped.length <= MAX_CHARS) return `${kind}:${escaped}`
  return `${kind}#${createHash("sha256").update(escaped).digest("base64url")}`
}

export const logName = (address: Address): string => storedName("events", nameOf(address))
export const listName = (address: Address): string => storedName("members", nameOf(address))
export const channelName = (channel: string): string => storedName("control", channel)
export const memberName = (id: string): string => storedName("member", id)
export const idName = (id: string | Sequence): string =>
  typeof id === "string" ? storedName("id", id) : storedName("sender", id.sender)
