// The agenda is everything that is stored of an actor besides its state: its outbox, its alarms, and the size of its
// once records. It is stored as JSON in exactly these shapes, so a field may be added, but none may be renamed or
// changed.

/** A message that an actor has scheduled for itself. */
export interface Alarm {
  readonly name: string
  /** When it is due, in milliseconds since 1970. */
  readonly at: number
  /** The name of the message, and its encoded input. */
  readonly message: string
  readonly input: unknown
  /** The version of the input. Absent for version 1. */
  readonly version?: number | undefined
  /** Set only while the alarm is set aside as a dead letter. It is when the alarm was due, and `at` is then `NEVER`. */
  readonly dueAt?: number | undefined
}

/** The last date that JavaScript has. */
export const NEVER = 8.64e15

/** An event for a topic. */
export interface Publish {
  readonly topic: string
  readonly key: string
  /** The topic's history settings. A `ttlMillis` of null means for ever, since JSON has no Infinity. */
  readonly size: number
  readonly ttlMillis: number | null
  /** The event, as JSON text. */
  readonly json: string
}

/** A message for an actor, whose reply nobody waits for. */
export interface Tell {
  readonly actor: string
  readonly key: string
  /** The name of the message, and its input as JSON text. */
  readonly message: string
  readonly json: string
  /** The version of the input. Absent for version 1. */
  readonly version?: number | undefined
}

/** A committed publish or tell. Its target recognizes a repeat by the agenda's `sender` and this `sequence`. */
export type OutboxMessage = (Publish | Tell) & { readonly sequence: number }

export interface Agenda {
  /**
   * Set from the actor's first entry until it is deleted, and otherwise absent. It must be the first field, because
   * stores look for it there: see `HAS_ENTRIES` in `store/Store.ts`.
   */
  readonly hasEntries?: true | undefined
  /** Names this actor to its targets. It is random, so that it differs from that of the same actor in a wiped store. */
  readonly sender: string
  /** The sequence of the latest outbox message. */
  readonly sequence: number
  /** The messages that may not have been delivered yet, in order of sequence. */
  readonly outbox: ReadonlyArray<OutboxMessage>
  readonly alarms: ReadonlyArray<Alarm>
  /**
   * The size of the actor's once records, so that `maxOnceBytes` can be checked without reading them. Each entry holds
   * a time, the bytes of the records that expire in the minute up to it, and how many of those bytes are in internal
   * records.
   */
  readonly once: ReadonlyArray<readonly [until: number, bytes: number, internal?: number]>
}

export const emptyAgenda: Agenda = { sender: "", sequence: 0, outbox: [], alarms: [], once: [] }

export const firstAlarm = ({ alarms }: Agenda): Alarm | undefined =>
  alarms.length === 0 ? undefined : alarms.reduce((first, alarm) => (alarm.at < first.at ? alarm : first))

/** The size of all once records that have not expired. */
export const onceBytes = ({ once }: Agenda, now: number): number =>
  once.reduce((sum, [until, bytes]) => (until >= now ? sum + bytes : sum), 0)

/** The part of `onceBytes` that is in internal records. */
export const internalOnceBytes = ({ once }: Agenda, now: number): number =>
  once.reduce((sum, [until, , internal = 0]) => (until >= now ? sum + internal : sum), 0)

/** How long a row that holds nothing is kept, so that its version can still refuse an outdated writer. */
export const TOMBSTONE_MILLIS = 24 * 60 * 60_000

/** How long a once record is kept. */
export const ONCE_MILLIS = 10 * 60_000
/** Roughly what a once record takes besides its reply. */
const ONCE_OVERHEAD_BYTES = 128

export const recordBytes = (reply: string): number => ONCE_OVERHEAD_BYTES + reply.length

const endOfMinute = (time: number): number => Math.ceil(time / 60_000) * 60_000

/**
 * Returns `once` with a new record counted, and expired entries dropped. Counting by the minute keeps the list short.
 */
export const countOnce = (once: Agenda["once"], now: number, reply: string, isInternal: boolean): Agenda["once"] => {
  const bytes = recordBytes(reply)
  const until = endOfMinute(now + ONCE_MILLIS)
  const [, total = 0, before = 0] = once.find((entry) => entry[0] === until) ?? []
  const internal = isInternal ? before + bytes : before
  const others = once.filter((entry) => entry[0] >= now && entry[0] !== until)
  return [...others, internal === 0 ? [until, total + bytes] : [until, total + bytes, internal]]
}

/** Returns `once` without the bytes of these internal records. */
export const uncountOnce = (
  once: Agenda["once"],
  records: ReadonlyArray<{ readonly expiresAt: number; readonly bytes: number }>
): Agenda["once"] => {
  if (records.length === 0) return once
  return once.flatMap(([until, total, internal = 0]): Agenda["once"] => {
    const removed = records.reduce(
      (sum, { expiresAt, bytes }) => (endOfMinute(expiresAt) === until ? sum + bytes : sum),
      0
    )
    if (total <= removed) return []
    return [internal <= removed ? [until, total - removed] : [until, total - removed, internal - removed]]
  })
}
