// What `Actors.inspect` returns. It is all plain JSON.

/** Who sent a message. */
export type Sender =
  /** A client of a route. `user` is its id, if it signed in. */
  | { readonly kind: "client"; readonly user?: string | undefined; readonly connection: string }
  /** Another actor's turn, with an ask or a tell. */
  | { readonly kind: "actor"; readonly actor: string; readonly key: string }
  | { readonly kind: "alarm"; readonly name: string }
  /** The server's own code. If that was handling a client's request, these name the client. */
  | { readonly kind: "server"; readonly user?: string | undefined; readonly connection?: string | undefined }

/** A turn that has begun and not ended. */
export interface RunningTurn {
  /** The name of its message. */
  readonly message: string
  /** Who sent that message. */
  readonly caller: Sender
  /** How long ago it began. The message's wait in the mailbox does not count. */
  readonly ageMillis: number
  /** What it is waiting for. */
  readonly step: "wake" | "handler" | "store"
}

/** A committed publish or tell that its target has not taken yet. Values and inputs are as stored, in JSON. */
export type PendingDelivery =
  | { readonly kind: "publish"; readonly topic: string; readonly key: string; readonly value: unknown }
  | {
      readonly kind: "tell"
      readonly actor: string
      readonly key: string
      readonly message: string
      readonly input: unknown
    }

/** What one actor is doing, and what is stored of it. */
export interface Inspection {
  /** The name of the actor's type. */
  readonly actor: string
  /** The key that was inspected. */
  readonly key: string
  /** An actor that has never had a message is `asleep`. It is `unknown` if its owner did not say. */
  readonly status: "busy" | "idle" | "asleep" | "unknown"
  /** In a cluster, the host and port of the node that owns it. */
  readonly node: string | undefined
  /** The turn that it is taking, if any. */
  readonly turn: RunningTurn | undefined
  /** How many messages wait for their turn. */
  readonly mailboxMessages: number
  /** Earliest first. `at` is in milliseconds since 1970. */
  readonly alarms: ReadonlyArray<{
    readonly name: string
    readonly at: number
    readonly message: string
    readonly input: unknown
  }>
  /** Its committed publishes and tells that have not been delivered, oldest first. */
  readonly outbox: ReadonlyArray<PendingDelivery>
  /** The JSON of the last committed state, neither upgraded nor decoded. Undefined if none is stored. */
  readonly state: unknown
  /** The `version` that the state was stored with. */
  readonly stateVersion: number | undefined
  /**
   * Why a part is missing, if one is. Without the owner there is no turn or mailbox, and the outbox may list what has
   * been delivered. Without the store there is no state, alarm or outbox.
   */
  readonly incomplete: "owner unreachable" | "owner outdated" | "store unavailable" | undefined
}

/** What only an actor's owner knows of it. It travels between nodes, so no field may be renamed. */
export interface Activity extends Pick<Inspection, "status" | "turn" | "mailboxMessages"> {
  readonly node?: string | undefined
  /** Outbox messages up to the sequence `upTo` have been delivered, apart from those in `except`. */
  readonly delivered?: { readonly upTo: number; readonly except: ReadonlyArray<number> } | undefined
}

/** Why an actor's owner did not report its `Activity`. */
export type NoActivity = "owner unreachable" | "owner outdated"

/** An actor that is awake on this node. */
export interface AwakeActor extends Pick<Inspection, "actor" | "key" | "turn" | "mailboxMessages"> {
  readonly outboxMessages: number
}
