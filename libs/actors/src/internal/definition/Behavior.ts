// One type of actor as the user defined it, in the form that the rest of this library uses: checked, with its defaults
// filled in and its types erased.
import type * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Actor, Call } from "weft"
import { compile, type SchemaCodec, type SchemaFor, viewCodec } from "#contract"
import { checkLimit, checkMillis } from "#runtime"
import type { Definition, Limits, VersionedCollection } from "./Definition.ts"
import type { Self } from "../../Self.ts"
import type { StoredText, VersionedCodec } from "./readStored.ts"
import { StoredSchema, type Written } from "./StoredSchema.ts"
import { refusePromise } from "./userCode.ts"
import { Versioning } from "./Versioning.ts"

/** What a handler or `wake` returns. */
export type UserEffect = Effect.Effect<unknown, unknown, unknown>

/** The schemas of one message, the versions of its input, and the user's handler for it. */
export interface MessageHandler extends VersionedCodec {
  readonly call: Call.Any
  readonly handler: (input: unknown, self: Self<Actor.Any, unknown, unknown>) => UserEffect
}

/**
 * Marks the definition of one of weft's own actors, whose state is small, is plain JSON, and is never changed in place.
 * Its replicas take each state as it is, which saves a diff and a decoding for each commit.
 */
export const PlainState: unique symbol = Symbol.for("weft/Actors/PlainState")

/** A user's value that one of weft's own actors stores as text, such as a job's input. */
export interface NestedValue {
  readonly schema: VersionedCodec
  readonly stored: StoredText
}

/** Finds such values in a decoded state, entry or message, so that a dry run can check them. */
export interface NestedValues {
  inState(state: unknown): Iterable<NestedValue>
  inEntry(collection: string, key: string | number, value: unknown, state: unknown): Iterable<NestedValue>
  inMessage(name: string, input: unknown): Iterable<NestedValue>
}

/** The option under which the definition of one of weft's own actors gives its `NestedValues`. */
export const Nested: unique symbol = Symbol.for("weft/Actors/Nested")

const MiB = 1024 * 1024

const behaviors = new WeakMap<Actor.Any, Behavior>()
const behaviorsByName = new Map<string, Behavior>()

/**
 * Returns what the latest layer for an actor was defined with, whether or not it runs. An `Actor` without a layer of its
 * own is looked up by name, since a job that tells an actor of its end knows only that.
 */
export const latestBehavior = (actor: Actor.Any): Behavior | undefined =>
  behaviors.get(actor) ?? behaviorsByName.get(actor.name)

export class Behavior {
  readonly actor: Actor.Any
  readonly name: string
  readonly state: SchemaCodec<unknown>
  readonly version: number
  /** See `PlainState`. */
  readonly hasPlainState: boolean
  readonly nested: NestedValues | undefined
  readonly messages = new Map<string, MessageHandler>()
  /** The function that computes each view from the state. */
  readonly views = new Map<string, (state: unknown) => unknown>()
  /** The schema of each collection's entries. */
  readonly collections = new Map<string, StoredSchema>()
  readonly wake: ((self: { readonly key: string; readonly state: unknown }) => UserEffect) | undefined
  /** Every limit as a number. Durations are in milliseconds. */
  readonly limits: { readonly [Name in keyof Limits]-?: number }
  readonly stateSchema: StoredSchema
  private readonly initial: (key: string) => unknown

  /** Throws if the definition cannot work, so that the program fails when it starts. */
  constructor(
    actor: Actor.Any,
    definition: Definition<unknown, object, unknown, unknown> & {
      readonly views?: object
      readonly [Nested]?: NestedValues
    }
  ) {
    const { name } = actor
    this.actor = actor
    this.name = name
    this.initial = definition.initial
    this.wake = definition.wake
    this.hasPlainState = PlainState in definition
    this.nested = definition[Nested]
    const versions = new Map(Object.entries(definition.messages ?? {}))
    for (const [message, call] of Object.entries(actor.messages)) {
      const handler: unknown = Object.hasOwn(definition.on, message) && Reflect.get(definition.on, message)
      if (typeof handler !== "function") throw new TypeError(`${name}.${message} has no handler. Add one under on.`)
      for (const codec of [call.input, call.output, call.error]) compile(codec)
      const owner = `${name}.${message}`
      const versioning = new Versioning(owner, `The input of ${owner}`, versions.get(message))
      this.messages.set(message, { call, codec: call.input, versioning, handler: handler as MessageHandler["handler"] })
    }
    for (const message of versions.keys())
      if (!this.messages.has(message))
        throw new TypeError(`${name} has no message ${message}. Remove it from messages.`)
    if (actor.caller !== undefined) compile(actor.caller)
    this.addViews(definition.views ?? {})
    this.limits = {
      maxMailboxMessages: checkLimit("maxMailboxMessages", definition.maxMailboxMessages ?? 1024),
      maxOutboxMessages: checkLimit("maxOutboxMessages", definition.maxOutboxMessages ?? 1024),
      maxOutboxBytes: checkLimit("maxOutboxBytes", definition.maxOutboxBytes ?? 4 * MiB),
      maxOnceBytes: checkLimit("maxOnceBytes", definition.maxOnceBytes ?? 64 * MiB),
      maxStateBytes: checkLimit("maxStateBytes", definition.maxStateBytes ?? 16 * MiB),
      maxEntryBytes: checkLimit("maxEntryBytes", definition.maxEntryBytes ?? MiB),
      maxWriteBytes: checkLimit("maxWriteBytes", definition.maxWriteBytes ?? 16 * MiB),
      maxRangeEntries: checkLimit("maxRangeEntries", definition.maxRangeEntries ?? 10_000),
      maxRangeBytes: checkLimit("maxRangeBytes", definition.maxRangeBytes ?? 16 * MiB),
      maxAlarms: checkLimit("maxAlarms", definition.maxAlarms ?? 1024, 0),
      maxDeadLetters: checkLimit("maxDeadLetters", definition.maxDeadLetters ?? 10_000, 0),
      maxDeadLetterBytes: checkLimit("maxDeadLetterBytes", definition.maxDeadLetterBytes ?? 16 * MiB),
      unreachableTimeout: checkMillis("unreachableTimeout", definition.unreachableTimeout ?? Infinity),
      maxAwake: checkLimit("maxAwake", definition.maxAwake ?? 250_000),
      turnTimeout: checkMillis("turnTimeout", definition.turnTimeout ?? "30 seconds"),
      slowTurnAfter: checkMillis("slowTurnAfter", definition.slowTurnAfter ?? "5 seconds"),
      idleTimeout: checkMillis("idleTimeout", definition.idleTimeout ?? "60 seconds")
    }
    this.stateSchema = new StoredSchema({
      owner: name,
      subject: `The state of ${name}`,
      schema: definition.state,
      storage: definition,
      maxBytes: this.limits.maxStateBytes,
      limitName: "maxStateBytes"
    })
    this.state = this.stateSchema.codec
    this.version = this.stateSchema.version
    for (const [collection, given] of Object.entries(definition.collections ?? {}))
      this.addCollection(collection, given)
    behaviors.set(actor, this)
    behaviorsByName.set(actor.name, this)
  }

  /** Throws if the view's function does. */
  computeView(view: string, state: unknown): unknown {
    return refusePromise(this.views.get(view)!(state), `The view ${this.name}.${view}`, "Return the value itself.")
  }

  /** Throws if the state does not match the schema, is too large, or could not be read back. */
  writeState(state: unknown): Written {
    return this.stateSchema.write(state)
  }

  /**
   * Returns the state that a row holds, or the initial state if it holds none. Throws if the state cannot be read.
   * Another version is converted in memory only, and the result is stored by the next `set`.
   */
  readState(key: string, row: { state: string | undefined; stateVersion: number } | undefined): unknown {
    if (row?.state !== undefined) return this.stateSchema.read(row.state, row.stateVersion)
    const remedy = "Return the state itself, and do async work in wake."
    return refusePromise(this.initial(key), `initial of ${this.name}`, remedy)
  }

  private addCollection(collection: string, given: unknown): void {
    if (!/^[A-Za-z][\w-]{0,63}$/.test(collection)) {
      throw new RangeError(
        `${this.name} has a collection named ${JSON.stringify(collection)}. Use a letter, and then up to 63 letters, digits, _ or -.`
      )
    }
    const { entry, ...storage }: VersionedCollection<unknown> = Predicate.hasProperty(given, "entry")
      ? (given as VersionedCollection<unknown>)
      : { entry: given as SchemaFor<unknown> }
    const owner = `${this.name}.${collection}`
    const limit = { maxBytes: this.limits.maxEntryBytes, limitName: "maxEntryBytes" }
    const options = { owner, subject: `An entry of ${owner}`, schema: entry, storage, ...limit }
    this.collections.set(collection, new StoredSchema(options))
  }

  private addViews(given: object): void {
    const { name, views } = this.actor
    // A definition that the first release of weft made has no `views`.
    for (const view of new Set([...Object.keys(views ?? {}), ...Object.keys(given)])) {
      compile(viewCodec(this.actor, view))
      const compute: unknown = Object.hasOwn(given, view) && Reflect.get(given, view)
      if (typeof compute !== "function")
        throw new TypeError(`The view ${name}.${view} has no function. Add one under views.`)
      this.views.set(view, compute as (state: unknown) => unknown)
    }
  }
}
