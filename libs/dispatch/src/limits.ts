// The limits that a contract route puts on each connection, and their defaults.
import { checkLimit } from "#runtime"

/**
 * What one connection may ask of a contract. A value exactly at a limit is allowed, and `Infinity` turns a limit off.
 */
export interface ContractLimits {
  /** The largest message. A larger reply becomes error -32603. Default 1 MiB. */
  readonly maxMessageBytes?: number | undefined
  /** How deep a message may nest objects and arrays. Default 64. */
  readonly maxJsonDepth?: number | undefined
  /** How many requests one batch may hold. Default 256. */
  readonly maxBatchRequests?: number | undefined
  /** How many requests may be running or waiting. Default 256. */
  readonly maxPendingCalls?: number | undefined
  /** The total size of the requests that are running or waiting. Default 4 MiB. */
  readonly maxPendingBytes?: number | undefined
  /**
   * The total size of the replies that a client has not read. Past it, a long reply becomes error -32007. Default 32
   * MiB, or 32 times `maxMessageBytes` if that is more.
   */
  readonly maxUnreadReplyBytes?: number | undefined
  /** How many keys may be subscribed to at once, and also how many views may be watched. Default 256. */
  readonly maxSubscriptions?: number | undefined
  /** How many jobs may be followed at once. Each follow is also a pending call. Default half of `maxPendingCalls`. */
  readonly maxFollows?: number | undefined
  /** The longest key, in UTF-8. Default 256. */
  readonly maxKeyBytes?: number | undefined
  /** The largest presence value, as JSON in UTF-8. Default 1 KiB. */
  readonly maxPresenceBytes?: number | undefined
  /** The sustained rate of requests. Cancels and credit do not count. Default 1,000. */
  readonly maxRequestsPerSecond?: number | undefined
  /** How many requests may come at once. Default twice `maxRequestsPerSecond`. */
  readonly maxRequestBurst?: number | undefined
  /** How many tokens may have failed or be under check. One failure is forgiven each second. Default 10. */
  readonly maxFailedSignIns?: number | undefined
}

/** The limits with their defaults filled in. */
export type Limits = { readonly [Name in keyof ContractLimits]-?: number }

const MiB = 1024 * 1024

/** Fills in the defaults, and throws for a value that makes no sense. */
export const resolveLimits = (options: ContractLimits): Limits => {
  const maxRequestsPerSecond = options.maxRequestsPerSecond ?? 1000
  // A rate may be a fraction, unlike the counts.
  if (typeof maxRequestsPerSecond !== "number" || !(maxRequestsPerSecond > 0)) {
    throw new RangeError(
      `maxRequestsPerSecond is ${maxRequestsPerSecond}. Give a number above 0, or Infinity for no limit.`
    )
  }
  const maxMessageBytes = options.maxMessageBytes ?? MiB
  const maxPendingCalls = options.maxPendingCalls ?? 256
  const limits: Limits = {
    maxMessageBytes,
    maxJsonDepth: options.maxJsonDepth ?? 64,
    maxBatchRequests: options.maxBatchRequests ?? 256,
    maxPendingCalls,
    maxPendingBytes: options.maxPendingBytes ?? 4 * MiB,
    maxUnreadReplyBytes: options.maxUnreadReplyBytes ?? 32 * Math.max(MiB, maxMessageBytes),
    maxSubscriptions: options.maxSubscriptions ?? 256,
    maxFollows: options.maxFollows ?? Math.ceil(maxPendingCalls / 2),
    maxKeyBytes: options.maxKeyBytes ?? 256,
    maxPresenceBytes: options.maxPresenceBytes ?? 1024,
    maxRequestsPerSecond,
    maxRequestBurst: options.maxRequestBurst ?? Math.ceil(2 * maxRequestsPerSecond),
    maxFailedSignIns: options.maxFailedSignIns ?? 10
  }
  for (const [name, value] of Object.entries(limits)) if (name !== "maxRequestsPerSecond") checkLimit(name, value)
  return limits
}
