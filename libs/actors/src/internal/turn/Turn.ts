// The `self` that a handler is given. It only collects what the handler does: the new state, the entries, the
// alarms, and the publishes and tells. None of that affects the actor unless `takeTurn` commits it.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import type { Actor, Topic } from "weft"
import { eventJson } from "#hub"
import type { Asks, Self, Tells } from "../../Self.ts"
import { Asker } from "../asks/Asker.ts"
import { asksOf } from "../asks/asks.ts"
import { TurnCollections } from "../collections/TurnCollections.ts"
import { stampOf } from "../definition/storedMessages.ts"
import { encodeOrThrow } from "../definition/userCode.ts"
import type { Environment } from "../Environment.ts"
import { copyJson, isKey, type Message } from "../message.ts"
import type { Alarm, Publish, Tell } from "../state/agenda.ts"
import type { CommittedState } from "../state/CommittedState.ts"
import type { EntryChanges } from "../store/Store.ts"

/** A number this large was probably meant as a date. As a duration it is over 31 years, and as a date it is in 2001. */
const DATE_LIKE_MILLIS = 1e12
const DATE_LIKE_WARNING =
  "setAlarm was given a number that looks like a date. A number is a duration in milliseconds, so this alarm " +
  "is decades away. For a date, pass new Date(number)."

export class Turn extends Asker implements Self<Actor.Any, unknown, unknown> {
  readonly caller: Message["caller"]
  readonly resources: unknown
  state: unknown
  stateChange: "set" | "deleted" | undefined = undefined
  /** All of the actor's alarms. A change replaces the array, so comparing identity shows whether there was one. */
  alarmList: ReadonlyArray<Alarm>
  /** The publishes and tells, in the order in which the handler made them. */
  readonly outgoing: Array<Publish | Tell> = []
  /** Whether the handler has called `delete`. Unlike `stateChange`, it stays so after a later `set`. */
  wasDeleted = false
  /** It is created when the handler first uses `collections`. */
  entries: TurnCollections | undefined = undefined
  /** Called when the turn is over, with whether its changes are known to be committed. Jobs start their work from it. */
  onSettled: ((isCommitted: boolean) => void) | undefined = undefined
  private readonly committed: CommittedState
  private readonly environment: Pick<Environment, "behavior" | "reporter" | "clock" | "hub" | "store" | "findRecipient">

  constructor(
    environment: Turn["environment"],
    key: string,
    message: Pick<Message, "caller" | "chain">,
    committed: CommittedState,
    resources: unknown,
    alarms: ReadonlyArray<Alarm>
  ) {
    super(environment.behavior.name, key, message.chain)
    this.environment = environment
    this.caller = message.caller
    this.committed = committed
    this.state = committed.state
    this.resources = resources
    this.alarmList = alarms
  }

  /** The type of actor that takes this turn. */
  get definition(): Actor.Any {
    return this.environment.behavior.actor
  }

  get alarms(): ReadonlyMap<string, number> {
    return new Map(this.alarmList.filter(({ dueAt }) => dueAt === undefined).map(({ name, at }) => [name, at]))
  }

  get collections(): TurnCollections["byName"] {
    return (this.entries ??= new TurnCollections(this.environment, this.committed, this)).byName
  }

  get hasChanges(): boolean {
    return (
      this.stateChange !== undefined ||
      this.outgoing.length > 0 ||
      this.alarmList !== this.committed.agenda.alarms ||
      this.entries?.pending.isEmpty === false
    )
  }

  entryChanges(): EntryChanges | undefined {
    // The agenda tells of entries in collections that this program no longer declares.
    const clear =
      this.wasDeleted && (this.committed.agenda.hasEntries === true || this.environment.behavior.collections.size > 0)
    const pending = this.entries?.pending
    return clear || pending?.isEmpty === false ? { clear, writes: pending?.all() ?? [] } : undefined
  }

  // The functions of `Self` are getters. That way a handler can pass them around without binding them, and a turn
  // allocates only those that its handler uses.

  get set(): (state: unknown) => Effect.Effect<void> {
    return (state) =>
      this.change(() => {
        this.state = state
        this.stateChange = "set"
      })
  }

  get delete(): Effect.Effect<void> {
    return this.change(() => {
      this.state = this.environment.behavior.readState(this.key, undefined)
      this.stateChange = "deleted"
      this.alarmList = []
      this.wasDeleted = true
      this.entries?.pending.clear()
    })
  }

  get publish(): (topic: Topic.Any, key: string, value: unknown) => Effect.Effect<void> {
    return (topic, key, value) =>
      this.change(() => {
        const json = eventJson(this.environment.hub, topic, key, value)
        if (typeof json !== "string") throw json
        const { size, ttlMillis } = topic.history
        this.outgoing.push({ topic: topic.name, key, size, ttlMillis: ttlMillis === Infinity ? null : ttlMillis, json })
      })
  }

  get tell(): <Other extends Actor.Any>(actor: Other, key: string) => Tells<Other> {
    return (actor, key) =>
      this.tellsOf(actor, (message, input) => {
        if (!isKey(key)) throw new RangeError(`A key of ${actor.name} is text of at most 1,024 bytes, with no NUL.`)
        const stamp = stampOf(this.environment.findRecipient, actor, message)
        this.outgoing.push({ actor: actor.name, key, message, json: JSON.stringify(input), ...stamp })
      })
  }

  get ask(): <Other extends Actor.Any>(actor: Other, key: string) => Asks<Other> {
    return (actor, key) => asksOf(actor, key, () => this.environment.findRecipient(actor.name), this)
  }

  get setAlarm(): (name: string, when: Duration.Input | Date) => Tells<Actor.Any> {
    const { behavior, clock, reporter } = this.environment
    return (name, when) =>
      this.tellsOf(behavior.actor, (message, input) => {
        const now = clock.currentTimeMillisUnsafe()
        const at = Math.ceil(
          when instanceof Date ? when.getTime() : now + Duration.toMillis(Duration.fromInputUnsafe(when))
        )
        if (!Number.isSafeInteger(at)) throw new RangeError("An alarm needs a valid date or a finite duration.")
        if (typeof when === "number" && when >= DATE_LIKE_MILLIS) reporter.warnOnce(DATE_LIKE_WARNING)
        const { stamp } = behavior.messages.get(message)!.versioning
        this.alarmList = [...this.alarmsWithout(name), { name, at, message, input: copyJson(input), ...stamp }]
        const { maxAlarms } = behavior.limits
        if (this.alarmList.length > maxAlarms)
          throw new RangeError(`${behavior.name} has too many alarms; maxAlarms is ${maxAlarms}.`)
      })
  }

  get cancelAlarm(): (name: string) => Effect.Effect<void> {
    return (name) =>
      this.change(() => {
        this.alarmList = this.alarmsWithout(name)
      })
  }

  private alarmsWithout(name: string): ReadonlyArray<Alarm> {
    return this.alarmList.filter((alarm) => alarm.name !== name)
  }

  /** Returns a function for each of an actor's messages, which encodes its input and passes it to `send`. */
  private tellsOf<A extends Actor.Any>(actor: A, send: (message: string, input: unknown) => void): Tells<A> {
    return Record.map(
      actor.messages,
      (call, message) => (input: unknown) =>
        this.change(() => send(message, encodeOrThrow(call.input, input, `The input of ${actor.name}.${message}`)))
    ) as Tells<A>
  }

  /** Makes a change when the Effect runs. It dies if the turn is over, since the change could never be committed. */
  private change(apply: () => void): Effect.Effect<void> {
    return Effect.sync(() => {
      if (this.isOpen) return apply()
      throw new Error("This turn is over, so its self can change nothing. Send the actor a message instead.")
    })
  }
}
