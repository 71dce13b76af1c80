// Presence in a database. Each node holds one lease, and any node removes the members of a lease that has expired. A node
// keeps its own members in memory too, and writes them again whenever the database may differ.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import type { Members } from "../../Broker.ts"
import type { AnnouncementReader } from "./AnnouncementReader.ts"
import type { Database } from "./Database.ts"
import { listName, memberName } from "./format/names.ts"
import type { MemberBody, Operation, RemoveMember, SetMember } from "./format/operations.ts"
import { finite, type Logs, UNUSED_MILLIS } from "./logs.ts"
import type { Writer } from "./Writer.ts"

/** How many members are removed or restored in one step. */
const STEP_MEMBERS = 256
/** The longest that closing waits for the database to remove this node's members. */
const CLOSE_MILLIS = 5000

const removal = (name: unknown, member: unknown, node: unknown): RemoveMember =>
  ({ kind: "remove", name, member, node, keepMillis: UNUSED_MILLIS }) as RemoveMember

/** Names hold no line break, so this is unambiguous. */
const entryKey = (name: string, member: string): string => `${name}\n${member}`

/** Makes one node's `Members`, which holds its entries until the scope closes. */
export const makeMembers = Effect.fnUntraced(function* (
  { hub, prepare }: Database,
  reader: AnnouncementReader,
  writer: Writer,
  logs: Logs,
  leaseMillis: number
): Effect.fn.Return<Members, never, Scope.Scope> {
  const selectList = prepare(`SELECT expires_at - $now, hub.generation || log.id, newest, member.id, body
    FROM (SELECT * FROM ${hub} LIMIT 1) AS hub CROSS JOIN ${hub}_logs AS log
    LEFT JOIN ${hub}_members AS member ON member.log = log.name WHERE log.name = $name::text`)
  const selectOwn = prepare(`SELECT log, name, body FROM ${hub}_members WHERE node = $node::text`)
  const selectLapsed = prepare(`SELECT log, name, node FROM ${hub}_members
    WHERE node IN (SELECT node FROM ${hub}_leases WHERE expires_at <= $now) LIMIT ${STEP_MEMBERS}`)

  const node = randomUUID()
  /** This node's members, each as the operation that set it. */
  const entries = new Map<string, SetMember>()
  let hasJoined = false
  /** How many of the next renewals are followed by a restore. */
  let restoresDue = 0
  // A write that failed may still be on its way, and arrive after the first restore. So there are two.
  const doubt = (): void => void (restoresDue = 2)

  const write = (operation: Operation) => Effect.tapError(writer.write(operation), () => Effect.sync(doubt))

  /** Makes the database's entries for this node the same as `entries`. */
  const restore = Effect.gen(function* () {
    const rows = (yield* selectOwn({ node })) as ReadonlyArray<readonly [string, string, string]>
    const stored = new Map(rows.map((row) => [entryKey(row[0], row[1]), row]))
    // Each entry is compared at the moment that its repair is queued, so that a repair never undoes a later change.
    const repair = (key: string) =>
      Effect.suspend((): Effect.Effect<unknown, unknown> => {
        const [wanted, found] = [entries.get(key), stored.get(key)]
        if (wanted?.json === found?.[2]) return Effect.void
        return writer.write(
          wanted ? { ...wanted, limit: finite(Infinity), yields: true } : removal(found![0], found![1], node)
        )
      })
    yield* Effect.forEach(new Set([...stored.keys(), ...entries.keys()]), repair, {
      concurrency: STEP_MEMBERS,
      discard: true
    })
  })

  const removeLapsed = Effect.gen(function* () {
    const rows = yield* selectLapsed()
    const removals = rows.map(([name, member, owner]) => ({ ...removal(name, member, owner), lapsed: true as const }))
    if (rows.length > 0) yield* writer.writeTogether(removals)
    return rows.length
  }).pipe(Effect.repeat({ while: (count) => count === STEP_MEMBERS }))

  const renew = Effect.gen(function* () {
    if (entries.size === 0) return
    const isIntact = yield* writer.write({ kind: "renew", node, leaseMillis })
    if (!isIntact) restoresDue ||= 1
  })

  /** After an outage every lease may have expired, so the other nodes get this many renewals' time to renew theirs. */
  let graceRenewals = 0
  const maintain = Effect.gen(function* () {
    yield* renew
    if (restoresDue > 0) {
      restoresDue--
      yield* restore
    }
    if (graceRenewals > 0) graceRenewals--
    else yield* removeLapsed
  }).pipe(
    Effect.catch(() =>
      Effect.sync(() => {
        if (hasJoined) doubt()
        graceRenewals = 2
      })
    )
  )

  // If the database does not answer, the members go when the lease expires.
  const close = Effect.suspend(() => {
    reader.onNewGeneration.delete(doubt)
    entries.clear()
    if (!hasJoined) return Effect.void
    // This write follows all earlier ones, so the restore finds every member that they added.
    const ending = Effect.andThen(writer.write({ kind: "renew", node, leaseMillis: 0 }), restore)
    return Effect.ignore(Effect.timeoutOption(Effect.interruptible(ending), CLOSE_MILLIS))
  })

  reader.onNewGeneration.add(doubt)
  yield* Effect.addFinalizer(() => close)
  const fork = yield* FiberSet.makeRuntime()
  fork(Effect.forever(Effect.andThen(maintain, Effect.sleep(leaseMillis / 4))))

  return {
    set: (address, { id, json }, limit) =>
      Effect.suspend(() => {
        const [name, member] = [listName(address), memberName(id)]
        const key = entryKey(name, member)
        const memberId = JSON.stringify(id)
        const operation: SetMember = {
          kind: "set",
          name,
          keepMillis: UNUSED_MILLIS,
          node,
          leaseMillis,
          member,
          memberId,
          json,
          limit: finite(limit)
        }
        entries.set(key, operation)
        hasJoined = true
        const written = Effect.map(write(operation), (result) => {
          if (result !== null) return true
          if (entries.get(key) === operation) entries.delete(key)
          // A restore may have queued the member meanwhile, with no limit.
          if (!entries.has(key)) fork(write(removal(name, member, node)))
          return false
        })
        // It has a fiber of its own, because a refusal must be handled even if the caller stops waiting.
        return Fiber.join(fork(written))
      }),
    remove(address, id) {
      const [name, member] = [listName(address), memberName(id)]
      if (entries.delete(entryKey(name, member))) fork(write(removal(name, member, node)))
    },
    read: Effect.fnUntraced(function* (address) {
      const name = listName(address)
      const rows = yield* logs.selectOpen(name, selectList({ name }))
      const [, epoch, offset] = rows[0]
      const members = rows.flatMap(([, , , id, json]) =>
        id === null ? [] : { id: JSON.parse(id as string) as string, json: json as string }
      )
      return { epoch: epoch as string, offset: Number(offset), members }
    }),
    watch: (address, listener) =>
      logs.follow<MemberBody>(listName(address), UNUSED_MILLIS, {
        receive: ([epoch, offset, [id, json]]) => listener.receive({ epoch, offset, id: JSON.parse(id), json }),
        check: () => listener.check()
      })
  }
})
