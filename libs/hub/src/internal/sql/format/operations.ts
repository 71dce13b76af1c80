// The changes that a node asks of the database. A write carries out a list of them, in order and in one transaction.
// PostgreSQL receives them as JSON, so they are part of the stored format.

/** An operation on the log or member list `name`. It creates that if need be, and keeps it for `keepMillis`. */
interface OnLog {
  readonly name: string
  readonly keepMillis: number
}

/** Numbers, stores and announces events. Its result is the last one's position. */
export interface Append extends OnLog {
  readonly kind: "append"
  readonly size: number
  readonly ttlMillis: number
  /** JSON texts. There is only one if `id` or `pending` is set. */
  readonly events: ReadonlyArray<string>
  /** If this id was stored with this `sequence` or a higher one, nothing happens and the result is that position. */
  readonly id?: string | undefined
  readonly sequence?: number | undefined
  /** The pending row to delete. If another node has deleted it, nothing happens. */
  readonly pending?: number | undefined
}

/** Its result is the position. */
interface Open extends OnLog {
  readonly kind: "open"
}

/** Adds or replaces a member, and renews the node's lease. Its result is null if it changed nothing. */
export interface SetMember extends OnLog {
  readonly kind: "set"
  readonly node: string
  readonly leaseMillis: number
  readonly member: string
  /** The member's id, as JSON text. */
  readonly memberId: string
  readonly json: string
  readonly limit: number
  /** Leaves the member alone if it belongs to another node. */
  readonly yields?: true
}

/** Removes a member if it belongs to `node`. */
export interface RemoveMember extends OnLog {
  readonly kind: "remove"
  readonly node: string
  readonly member: string
  /** Removes it only if that node's lease has expired. */
  readonly lapsed?: true
}

/** Renews a lease. Its result is true if none of the node's members has been removed for a lapse since the last time. */
export interface Renew {
  readonly kind: "renew"
  readonly node: string
  readonly leaseMillis: number
}

/** Announces a control message. */
interface Send {
  readonly kind: "send"
  readonly name: string
  readonly message: ControlBody
}

export type Operation = Append | Open | SetMember | RemoveMember | Renew | Send
export type PositionResult = readonly [epoch: string, offset: number]
export type Result = PositionResult | boolean | null

// The bodies of announcements. The offset is that of the last event or change in them.
export type EventsBody = readonly [epoch: string, offset: number, events: ReadonlyArray<string>]
export type MemberBody = readonly [epoch: string, offset: number, change: readonly [memberId: string, json?: string]]
/** Text travels as JSON text, and bytes as base64. */
export type ControlBody = readonly [node: string, encoding: "json" | "base64", data: string]

/**
 * The latest announcement that a node knows to have been committed. Each write carries it. If the database no longer
 * has it, the data has gone back in time, and the write starts a new generation.
 */
export interface Mark {
  readonly generation: string
  readonly number: number
  readonly writtenAt: number
}

/** A write's results, and its last announcement. `number` is 0 if it made none. */
export interface Written extends Mark {
  readonly results: ReadonlyArray<Result>
}
