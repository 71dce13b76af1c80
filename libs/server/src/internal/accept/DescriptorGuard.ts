// Keeps a server from running out of file descriptors. When a process has none left, every new socket is reset, health
// checks included, and Node reports nothing.
import type { RateLimitedLog } from "#runtime"
import { type DescriptorUsage, estimateDescriptors, readDescriptors } from "./descriptors.ts"

/** Without `maxConnections`, a limit with room for fewer clients than this gets a warning at the start. */
const FEW_CONNECTIONS = 5000

const REMEDY = "Raise the limit with ulimit -n, LimitNOFILE in systemd or --ulimit nofile in Docker."

/** The logged reason for refusing a client when descriptors are short. */
export const NO_DESCRIPTORS = `the process is running out of file descriptors. ${REMEDY}`

/** The descriptors that clients may not take. They are for refusals, health checks and the application's own files. */
const reserveOf = (limit: number): number => Math.floor(Math.min(limit / 4, Math.max(64, limit / 100)))

/**
 * Tells a server when to refuse clients, to stay below the process's limit. If the limit is unknown, it refuses none.
 */
export class DescriptorGuard {
  private readonly log: RateLimitedLog
  private warned = false

  /** Warns if the limit is low, or leaves no room for a `maxConnections` that the user gave. */
  constructor(log: RateLimitedLog, maxConnections: number = Infinity) {
    this.log = log
    const usage = readDescriptors()
    if (usage === undefined) return
    const { open, limit } = usage
    const room = Math.max(0, limit - reserveOf(limit) - open)
    if (room >= (maxConnections === Infinity ? FEW_CONNECTIONS : maxConnections)) return
    this.warn(`This process may open only ${limit} files, which leaves room for about ${room} connections.`)
  }

  /**
   * Whether there is room for a new client. The `closable` sockets count as free, since they can be closed at any time.
   */
  hasRoom(closable: number): boolean {
    const usage = this.measure()
    return usage === undefined || usage.open - closable < usage.limit - reserveOf(usage.limit)
  }

  /** Whether half of the reserve is gone too, so that the server must close one socket for each that it accepts. */
  mustClose(): boolean {
    const usage = this.measure()
    return usage !== undefined && usage.open >= usage.limit - reserveOf(usage.limit) / 2
  }

  // Returns the current usage. It warns once each time that usage climbs past 80% of what clients may take, after
  // having been below 60%.
  private measure(): DescriptorUsage | undefined {
    const usage = estimateDescriptors()
    if (usage === undefined) return undefined
    const { open, limit } = usage
    const share = open / (limit - reserveOf(limit))
    if (share < 0.6) this.warned = false
    if (share >= 0.8 && !this.warned) {
      this.warned = true
      this.warn(`This process is near its limit of open files, with ${open} of ${limit}. Clients will soon be refused.`)
    }
    return usage
  }

  private warn(text: string): void {
    this.log.write("warnings of few file descriptors", "Warn", `${text} ${REMEDY}`, {})
  }
}
