// A server's part in the memory budget: it sets the budget's size, counts its clients, and closes the connections with
// the largest buffers when the budget is spent.
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { memory, MemoryLevel, monotonicMillis, type RateLimitedLog } from "#runtime"
import type { ServedConnection } from "./transport.ts"

/** What an idle connection takes on the heap, with its fiber and session. */
const CLIENT_BYTES = 6 * 1024
/** While memory is short, the log says what holds it at most this often. */
const WARNING_MILLIS = 10_000

/** Applies `maxMemoryBytes`, if it was given, until the scope closes. */
export const limitMemory = (maxBytes: number | undefined): Effect.Effect<unknown, never, Scope.Scope> =>
  maxBytes === undefined
    ? Effect.void
    : Effect.acquireRelease(
        Effect.sync(() => memory.limitTo(maxBytes)),
        Effect.sync
      )

/** One server's clients. */
export interface ClientList {
  readonly clients: ReadonlySet<{ readonly connection: ServedConnection | undefined }>
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
}

/** The servers of this process that have clients. The largest buffers are looked for among all of them. */
const servers = new Set<ClientList>()
const warnedAt = new WeakMap<ClientList, number>()

/** Call it after a client has been added to a server (1), or removed from it (-1). */
export const countClient = (server: ClientList, change: 1 | -1): void => {
  memory.connections += change
  memory.pools.connections.add(change * CLIENT_BYTES)
  if (server.clients.size === 0) servers.delete(server)
  else servers.add(server)
  memory.reclaimers.add(warnIfShort).add(reclaimBuffers)
  memory.onDenied = warnIfShort
}

const warnIfShort = (): void => {
  const [server] = servers
  if (server === undefined || !memory.isTight) return
  const now = monotonicMillis(server.clock)
  if (now < (warnedAt.get(server) ?? -Infinity) + WARNING_MILLIS) return
  warnedAt.set(server, now)
  const advice = "Give Node a larger heap with --max-old-space-size, or raise maxMemoryBytes if you have set it."
  const line = `Memory is short, so the heaviest clients are paused or refused: ${memory.describe()}. ${advice}`
  // A denial can come in the middle of a write, where the user's logger must not run.
  queueMicrotask(() => server.log.write("shortages of memory", "Warn", line, {}))
}

/**
 * Pausing cannot free a partial message, or output that the peer does not read. So when the budget is spent, the
 * connections that hold the most of those are closed, until the total is within it.
 */
const reclaimBuffers = (): void => {
  const { buffers } = memory.pools
  if (buffers.excess(MemoryLevel.full) === 0) return
  const held = [...servers].flatMap((server) =>
    Array.from(server.clients, ({ connection }) => ({ server, connection, bytes: connection?.stuckBytes ?? 0 }))
  )
  const heaviest = held.filter(({ bytes }) => !memory.allows(bytes)).sort((a, b) => b.bytes - a.bytes)
  // The pool also counts inboxes, which closing would not free. Others must not be closed to make up for those.
  let stuckBytes = heaviest.reduce((sum, { bytes }) => sum + bytes, 0)
  for (const { server, connection, bytes } of heaviest) {
    if (buffers.excess(MemoryLevel.full) === 0 || stuckBytes <= buffers.guaranteedBytes) break
    stuckBytes -= bytes
    buffers.refusals++
    const closed = `Closed a connection that held ${bytes} bytes of unread output or of a partial message, because the memory budget is spent.`
    server.log.write("connections closed for memory", "Warn", closed, { connection: connection!.id })
    connection!.shed!(1013, "The server is short of memory. Try again later.")
  }
}
