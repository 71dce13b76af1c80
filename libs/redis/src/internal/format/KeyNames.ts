// The names of keys and channels, which are part of the stored format.
import type { Broker } from "weft/hub"

export const FORMAT_VERSION = 1

/**
 * Escapes a part of a name. Braces would end a hash tag early, and a lone surrogate would be encoded as U+FFFD, so that
 * two different keys would collide.
 */
const escape = (text: string): string =>
  text.replace(/[{}%]|\p{Cs}/gu, (found) => `%${found.charCodeAt(0).toString(16).padStart(4, "0")}`)

export type KeyNames = ReturnType<typeof makeKeyNames>

export const makeKeyNames = (prefix: string, database: number) => {
  if (!/^[\w.:-]{1,64}$/.test(prefix)) {
    throw new RangeError(`prefix is ${JSON.stringify(prefix)}. Use up to 64 letters, digits and any of _ . : -`)
  }
  const keys = `${prefix}:${FORMAT_VERSION}:`
  // All the databases of a server share its channels, so a channel's name includes the database.
  const channels = `${keys}${database}:`
  return {
    prefix,
    /** All the keys of one address share a hash tag, so that a script may use them together on Redis Cluster. */
    key: (address: Broker.Address, part: string): string => `${keys}${tagOf(address)}:${escape(part)}`,
    channel: (kind: "events" | "members", address: Broker.Address): string => `${channels}${kind}:${tagOf(address)}`,
    control: (channel: string): string => `${channels}control:${escape(channel)}`
  }
}

const tagOf = ({ topic, key }: Broker.Address): string => `{${escape(topic)}.${escape(key)}}`
