// What one handler has asked for. Nothing here touches the actor: the changes count only if they are committed.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Record from "effect/Record"
import type { Actor, Topic } from "weft"
import { eventJson } from "#hub"
import type { Asks, Self, Tells } from "../../Self.ts"
import type { Alarm, Publish, Tell } from "../store/agenda.ts"
import { asksOf } from "../asks/asks.ts"
import { encode } from "../definition/Behavior.ts"
import type { Host } from "../Host.ts"
import { addressText, copyJson, isKey, type Message } from "../message.ts"
import type { Wait } from "../asks/deadlocks.ts"

/** As a duration this is over 31 years, and as a date it is in 2001. */
const DATE_LIKE_MILLIS = 1e12

let links = 0

export class Turn implements Self<Actor.Any, unknown, unknown> {
  readonly key: string
  readonly caller: Message["caller"]
  readonly resources: unknown
  state: unknown
  open = true
  stateChange: "set" | "deleted" | undefined = undefined
  alarmList: ReadonlyArray<Alarm>
  readonly letters: Array<Publish | Tell> = []
  /** The handler's fiber. */
  fiber: Fiber.Fiber<unknown, unknown> | undefined = undefined
  /** Its asks that have no reply yet. */
  waits: Set<Wait> | undefined = undefined
  private link: string | undefined = undefined
  private readonly host: Host
  private readonly waiting: Message["chain"]

  constructor(
    host: Host,
    key: string,
    message: Pick<Message, "caller" | "chain">,
    state: unknown,
    resources: unknown,
    alarms: ReadonlyArray<Alarm>
  ) {
    this.host = host
    this.key = key
    this.caller = message.caller
    this.waiting = message.chain
    this.state = state
    this.resources = resources
    this.alarmList = alarms
  }

  get chain(): ReadonlyArray<string> {
    this.link ??= `${++links} ${addressText(this.host.behavior.name, this.key)}`
    return [...(this.waiting ?? []), this.link]
  }

  /** Whether `other` is this turn, or one whose ask led to it. */
  isCausedBy(other: Turn): boolean {
    return other === this || (other.link !== undefined && this.waiting?.includes(other.link) === true)
  }

  /** The length of `chain`. */
  get depth(): number {
    return (this.waiting?.length ?? 0) + 1
  }

  get alarms(): ReadonlyMap<string, number> {
    return new Map(this.alarmList.map(({ name, at }) => [name, at]))
  }

  // Getters, so that they can be passed around and a turn makes only those that it uses.

  get set(): (state: unknown) => Effect.Effect<void> {
    return (state) =>
      this.change(() => {
        this.state = state
        this.stateChange = "set"
      })
  }

  get delete(): Effect.Effect<void> {
    return this.change(() => {
      this.state = this.host.behavior.readState(this.key, undefined)
      this.stateChange = "deleted"
      this.alarmList = []
    })
  }

  get publish(): (topic: Topic.Any, key: string, value: unknown) => Effect.Effect<void> {
    return (topic, key, value) =>
      this.change(() => {
        const json = eventJson(this.host.hub, topic, key, value)
        if (typeof json !== "string") throw json
        const { size, ttlMillis } = topic.history
        this.letters.push({ topic: topic.name, key, size, ttlMillis: ttlMillis === Infinity ? null : ttlMillis, json })
      })
  }

  get tell(): <Other extends Actor.Any>(actor: Other, key: string) => Tells<Other> {
    return (actor, key) =>
      this.senders(actor, (message, input) => {
        if (!isKey(key)) throw new RangeError(`A key of ${actor.name} is text of at most 1,024 bytes, with no NUL.`)
        this.letters.push({ actor: actor.name, key, message, json: JSON.stringify(input) })
      })
  }

  get ask(): <Other extends Actor.Any>(actor: Other, key: string) => Asks<Other> {
    return (actor, key) => asksOf(actor, key, () => this.host.runtime.find(actor.name), this)
  }

  get setAlarm(): (name: string, when: Duration.Input | Date) => Tells<Actor.Any> {
    const { behavior, runtime } = this.host
    return (name, when) =>
      this.senders(behavior.actor, (message, input) => {
        const now = runtime.clock.currentTimeMillisUnsafe()
        const at = Math.ceil(
          when instanceof Date ? when.getTime() : now + Duration.toMillis(Duration.fromInputUnsafe(when))
        )
        if (!Number.isSafeInteger(at)) throw new RangeError("An alarm needs a valid date or a finite duration.")
        if (typeof when === "number" && when >= DATE_LIKE_MILLIS) {
          this.host.warnOnce(
            "setAlarm was given a number that looks like a date. A number is a duration in milliseconds, so this alarm " +
              "is decades away. For a date, pass new Date(number)."
          )
        }
        this.alarmList = [...this.without(name), { name, at, message, input: copyJson(input) }]
        const { maxAlarms } = behavior.limits
        if (this.alarmList.length > maxAlarms)
          throw new RangeError(`${behavior.name} has too many alarms; maxAlarms is ${maxAlarms}.`)
      })
  }

  get cancelAlarm(): (name: string) => Effect.Effect<void> {
    return (name) =>
      this.change(() => {
        this.alarmList = this.without(name)
      })
  }

  private without(name: string): ReadonlyArray<Alarm> {
    return this.alarmList.filter((alarm) => alarm.name !== name)
  }

  private senders<A extends Actor.Any>(actor: A, send: (message: string, input: unknown) => void): Tells<A> {
    return Record.map(
      actor.messages,
      (call, message) => (input: unknown) =>
        this.change(() => send(message, encode(call.input, input, `The input of ${actor.name}.${message}`)))
    ) as Tells<A>
  }

  private change(apply: () => void): Effect.Effect<void> {
    return Effect.sync(() => {
      if (this.open) return apply()
      throw new Error("This turn is over, so its self can change nothing. Send the actor a message instead.")
    })
  }
}
