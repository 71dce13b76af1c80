// Checks a connection's options and fills in their defaults.
import { checkLimit, checkMillis, type Meter } from "#runtime"
import { resolveRules } from "#protocol"
import type { ConnectionOptions } from "../Connection.ts"

/** Options with their defaults filled in and times in milliseconds. All connections of a route share one object. */
export type Settings = Readonly<ReturnType<typeof resolveSettings>>

const MiB = 1024 * 1024

/** Throws if an option is out of range. */
export const resolveSettings = (options: ConnectionOptions = {}, meter?: Meter) => ({
  ...resolveRules(options),
  /** The options as the user gave them. Hooks and flags are read from here. */
  options,
  /** The server's traffic counters, if it keeps metrics. */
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
