// All that is stored of an actor besides its state. These shapes are a stored format: add to them, but change nothing.
import { randomBytes } from "node:crypto"

export interface Alarm {
  readonly name: string
  readonly at: number
  readonly message: string
  readonly input: unknown
}

export interface Publish {
  readonly topic: string
  readonly key: string
  /** The topic's history. A `ttlMillis` of null is for ever. */
  readonly size: number
  readonly ttlMillis: number | null
  readonly json: string
}

export interface Tell {
  readonly actor: string
  readonly key: string
  readonly message: string
  /** The input. */
  readonly json: string
}

export type Letter = (Publish | Tell) & { readonly sequence: number }

export interface Agenda {
  /** Random, so that the letters of this actor are never taken for those of one in a store that was wiped. */
  readonly sender: string
  /** The sequence of the latest letter. */
  readonly sequence: number
  readonly outbox: ReadonlyArray<Letter>
  readonly alarms: ReadonlyArray<Alarm>
  /**
   * A time, the bytes of once records that have all expired by then, and how many of those bytes are internal: kept for
   * tells and routing, and not for an id that a user gave.
   */
  readonly once: ReadonlyArray<readonly [until: number, bytes: number, internal?: number]>
}

export const emptyAgenda: Agenda = { sender: "", sequence: 0, outbox: [], alarms: [], once: [] }

export const newSender = (): string => randomBytes(12).toString("base64url")

export const firstAlarm = ({ alarms }: Agenda): Alarm | undefined =>
  alarms.length === 0 ? undefined : alarms.reduce((first, alarm) => (alarm.at < first.at ? alarm : first))

export const onceBytes = ({ once }: Agenda, now: number): number =>
  once.reduce((sum, [until, bytes]) => (until >= now ? sum + bytes : sum), 0)

export const internalOnceBytes = ({ once }: Agenda, now: number): number =>
  once.reduce((sum, [until, , internal = 0]) => (until >= now ? sum + internal : sum), 0)

/** Counts by the minute, which keeps the list short. */
export const countOnce = (
  { once }: Agenda,
  now: number,
  expiresAt: number,
  bytes: number,
  isInternal: boolean
): Agenda["once"] => {
  const until = Math.ceil(expiresAt / 60_000) * 60_000
  const [, total = 0, before = 0] = once.find((entry) => entry[0] === until) ?? []
  const internal = isInternal ? before + bytes : before
  const others = once.filter((entry) => entry[0] >= now && entry[0] !== until)
  return [...others, internal === 0 ? [until, total + bytes] : [until, total + bytes, internal]]
}
