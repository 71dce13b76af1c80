// The public type of a dead letter, and the form in which one is stored.

/** A stored alarm or tell that could not be delivered, and was set aside. */
export interface DeadLetter {
  /** Names it to `retry` and `drop`. */
  readonly id: string
  /** Whether it was an alarm or a tell. */
  readonly kind: "alarm" | "tell"
  /** The type of the actor that it is for. */
  readonly actor: string
  /** The key of that actor. */
  readonly key: string
  /** The name of the message. */
  readonly message: string
  /** The message's input, as the JSON that was stored. */
  readonly input: unknown
  /** The version of that input. */
  readonly version: number
  /** The name of the alarm, or the sender of the tell as `TYPE.KEY`. */
  readonly from: string
  /**
   * `unreadable`: the program could not read an alarm, or a tell's input did not match its schema. `unreachable`: a tell
   * waited for `unreachableTimeout`. `failed`: the turn of a tell failed. weft itself retries only alarms, and tells
   * that are `unreachable`.
   */
  readonly reason: "unreadable" | "unreachable" | "failed"
  /** The message of the latest error. */
  readonly error: string
  /** When it was set aside, in milliseconds since 1970. */
  readonly setAsideAt: number
}

/** A dead letter as it is stored. A field may be added, but none may be renamed or changed. */
export interface StoredLetter extends Omit<DeadLetter, "id"> {
  /** For a tell, the `once` id with which to send it. For an alarm, undefined. */
  readonly once?: string | undefined
  /** Orders the letters of one sender: a tell's sequence, or when an alarm was due. */
  readonly sequence: number
}
