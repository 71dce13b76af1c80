// The names of keys and channels, which are part of the stored format.
import type { Broker } from "weft/hub"

export const FORMAT_VERSION = 1

/**
 * Escapes a part of a name. Braces would end a hash tag early, and a lone surrogate would be encoded as U+FFFD, so that
 * two different keys would collide.
 */
const escape = (text: string): string =>
  text.replace(/[{}%]|\p{Cs}/gu, (found) => `%${found.charCodeAt(0).toString(16).padStart(4, "0")}`)

export class KeyNames {
  readonly prefix: string
  private readonly keys: string
  private readonly channels: string

  constructor(prefix: string, database: number) {
    if (!/^[\w.:-]{1,64}$/.test(prefix)) {
      throw new RangeError(`prefix is ${JSON.stringify(prefix)}. Use up to 64 letters, digits and any of _ . : -`)
    }
    this.prefix = prefix
    this.keys = `${prefix}:${FORMAT_VERSION}:`
    // All the databases of a server share its channels, so a channel's name includes the database.
    this.channels = `${this.keys}${database}:`
  }

  /** All the keys of one address share a hash tag, so that a script may use them together on Redis Cluster. */
  key(address: Broker.Address, part: string): string {
    return `${this.keys}${tagOf(address)}:${escape(part)}`
  }

  channel(kind: "events" | "members", address: Broker.Address): string {
    return `${this.channels}${kind}:${tagOf(address)}`
  }

  control(channel: string): string {
    return `${this.channels}control:${escape(channel)}`
  }
}

const tagOf = ({ topic, key }: Broker.Address): string => `{${escape(topic)}.${escape(key)}}`
