import { checkLimit, checkMillis, type Meter } from "#runtime"
import { resolveRules, type Rules } from "#protocol"
import type { ConnectionOptions } from "../Connection.ts"

/** Options with their defaults filled in and times in milliseconds. The connections of a route share one. */
export interface Settings extends Rules {
  /** What they were made from, which also holds the hooks. */
  readonly options: ConnectionOptions
  /** That of the server, if it keeps metrics. */
  readonly meter: Meter | undefined
  readonly maxSendBytes: number
  readonly maxInboxMessages: number
  readonly maxInboxBytes: number
  readonly sendBufferBytes: number
  readonly maxOutboxBytes: number
  readonly pingInterval: number
  readonly pongTimeout: number
  readonly writeTimeout: number
  readonly stallTimeout: number
  readonly closeTimeout: number
}

const MiB = 1024 * 1024

export const resolveSettings = (options: ConnectionOptions = {}, meter?: Meter): Settings => ({
  ...resolveRules(options),
  options,
  meter,
  maxSendBytes: checkLimit("maxSendBytes", options.maxSendBytes ?? Infinity, 0),
  maxInboxMessages: checkLimit("maxInboxMessages", options.maxInboxMessages ?? 1024),
  maxInboxBytes: checkLimit("maxInboxBytes", options.maxInboxBytes ?? MiB),
  sendBufferBytes: checkLimit("sendBufferBytes", options.sendBufferBytes ?? MiB, 0),
  maxOutboxBytes: checkLimit("maxOutboxBytes", options.maxOutboxBytes ?? 4 * MiB, 0),
  pingInterval: checkMillis("pingInterval", options.pingInterval ?? "20 seconds"),
  pongTimeout: checkMillis("pongTimeout", options.pongTimeout ?? "20 seconds"),
  writeTimeout: checkMillis("writeTimeout", options.writeTimeout ?? "1 minute"),
  stallTimeout: checkMillis("stallTimeout", options.stallTimeout ?? "10 minutes"),
  closeTimeout: checkMillis("closeTimeout", options.closeTimeout ?? "5 seconds")
})
