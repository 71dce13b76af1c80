// One type of actor as the user defined it, in the form that the rest of this library uses: checked, with its defaults
// filled in and its types erased. It also converts the actor's state to and from the text that is stored.
import type * as Effect from "effect/Effect"
import type { Actor, Call } from "weft"
import { type Codec, compile, formatIssues, SchemaCodec, viewCodec } from "#contract"
import { checkLimit, checkMillis } from "#runtime"
import type { Definition, Limits } from "./Definition.ts"
import type { Self } from "../../Self.ts"
import { isJsonCopy, onlyValidates } from "./plainState.ts"

/** What a handler or `wake` returns. */
export type UserEffect = Effect.Effect<unknown, unknown, unknown>

/** The schemas of one message, and the user's handler for it. */
export interface MessageHandler {
  readonly call: Call.Any
  readonly handler: (input: unknown, self: Self<Actor.Any, unknown, unknown>) => UserEffect
}

const MiB = 1024 * 1024

/** Encodes a value from the user's code. A mismatch is a bug in that code, so it throws. `what` names the value. */
export const encodeOrThrow = (codec: Codec<unknown>, value: unknown, what: string): unknown => {
  const encoded = codec.encode(value)
  if (encoded._tag === "Success") return encoded.success
  throw new TypeError(`${what} does not match its schema: ${formatIssues(encoded.failure)}`)
}

/** Throws if the user's function returned a promise, and otherwise returns its result. */
export const refusePromise = <A>(result: A, what: string, remedy: string): A => {
  if (!(result instanceof Promise)) return result
  // Nobody will await the promise, and an unhandled rejection would end the process.
  result.catch(() => {})
  throw new TypeError(`${what} gave a promise. ${remedy}`)
}

export class Behavior {
  readonly actor: Actor.Any
  readonly name: string
  readonly state: SchemaCodec<unknown>
  readonly version: number
  readonly messages = new Map<string, MessageHandler>()
  /** The function that computes each view from the state. */
  readonly views = new Map<string, (state: unknown) => unknown>()
  readonly wake: ((self: { readonly key: string; readonly state: unknown }) => UserEffect) | undefined
  /** Every limit as a number. Durations are in milliseconds. */
  readonly limits: { readonly [Name in keyof Limits]-?: number }
  private readonly isPlainSchema: boolean
  private readonly initial: (key: string) => unknown
  private readonly upgrades: Readonly<Record<number, ((state: never) => unknown) | undefined>>

  /** Throws if the definition cannot work, so that the program fails when it starts. */
  constructor(
    actor: Actor.Any,
    definition: Definition<unknown, object, unknown, unknown> & { readonly views?: object }
  ) {
    const { name } = actor
    this.actor = actor
    this.name = name
    this.state = new SchemaCodec(definition.state, `The state of ${name}`)
    this.isPlainSchema = onlyValidates(definition.state)
    this.initial = definition.initial
    this.version = checkLimit("version", definition.version ?? 1)
    if (this.version === Infinity) throw new RangeError("version is Infinity. Use a whole number of 1 or more.")
    this.upgrades = definition.upgrades ?? {}
    this.wake = definition.wake
    compile(this.state)
    for (const [message, call] of Object.entries(actor.messages)) {
      const handler: unknown = Object.hasOwn(definition.on, message) && Reflect.get(definition.on, message)
      if (typeof handler !== "function") throw new TypeError(`${name}.${message} has no handler. Add one under on.`)
      for (const codec of [call.input, call.output, call.error]) compile(codec)
      this.messages.set(message, { call, handler: handler as MessageHandler["handler"] })
    }
    this.addViews(definition.views ?? {})
    this.limits = {
      maxMailboxMessages: checkLimit("maxMailboxMessages", definition.maxMailboxMessages ?? 1024),
      maxOutboxMessages: checkLimit("maxOutboxMessages", definition.maxOutboxMessages ?? 1024),
      maxOutboxBytes: checkLimit("maxOutboxBytes", definition.maxOutboxBytes ?? 4 * MiB),
      maxOnceBytes: checkLimit("maxOnceBytes", definition.maxOnceBytes ?? 64 * MiB),
      maxStateBytes: checkLimit("maxStateBytes", definition.maxStateBytes ?? 16 * MiB),
      maxAlarms: checkLimit("maxAlarms", definition.maxAlarms ?? 1024, 0),
      maxAwake: checkLimit("maxAwake", definition.maxAwake ?? 250_000),
      turnTimeout: checkMillis("turnTimeout", definition.turnTimeout ?? "30 seconds"),
      idleTimeout: checkMillis("idleTimeout", definition.idleTimeout ?? "60 seconds")
    }
  }

  /** Throws if the view's function does. */
  computeView(view: string, state: unknown): unknown {
    return refusePromise(this.views.get(view)!(state), `The view ${this.name}.${view}`, "Return the value itself.")
  }

  /**
   * Returns the text to store for a state, and the value that reading that text back would return. `json` is what that
   * text would parse to, if that is at hand. Throws if the state does not match the schema, is too large, or could not
   * be read back.
   */
  writeState(state: unknown): { readonly text: string; readonly value: unknown; readonly json: unknown } {
    const { name, limits } = this
    const encoded = encodeOrThrow(this.state, state, `The state of ${name}`)
    const text = JSON.stringify(encoded) ?? "null"
    // A character takes at most three bytes, so the bytes of a short text need not be counted.
    if (3 * text.length > limits.maxStateBytes && Buffer.byteLength(text) > limits.maxStateBytes) {
      throw new RangeError(
        `The state of ${name} takes ${Buffer.byteLength(text)} bytes; maxStateBytes is ${limits.maxStateBytes}.`
      )
    }
    if (this.isPlainSchema && isJsonCopy(state, encoded)) return { text, value: encoded, json: encoded }
    const json: unknown = JSON.parse(text)
    const decoded = this.state.decode(json)
    // Another library's decoder may have changed the JSON in place.
    if (decoded._tag === "Success") return { text, value: decoded.success, json: this.state.effectCodec && json }
    throw new TypeError(
      `The state of ${name} could not be read back, since its schema does not decode what it encodes: ` +
        formatIssues(decoded.failure)
    )
  }

  /**
   * Returns the state that a row holds, or the initial state if it holds none. Throws if the state cannot be read. An
   * older version is upgraded in memory only, and the result is stored by the next `set`.
   */
  readState(key: string, row: { state: string | undefined; stateVersion: number } | undefined): unknown {
    const { name, version } = this
    const remedy = "Return the state itself, and do async work in wake."
    if (row?.state === undefined) return refusePromise(this.initial(key), `initial of ${name}`, remedy)
    if (row.stateVersion > version) {
      throw new Error(
        `The state of ${name} has version ${row.stateVersion}, but this program knows only up to ${version}. Run the newer program.`
      )
    }
    let json: unknown = JSON.parse(row.state)
    for (let from = row.stateVersion; from < version; from++) {
      const upgrade = this.upgrades[from]
      if (upgrade === undefined)
        throw new Error(
          `The state of ${name} has version ${from}. Add upgrades[${from}], which gives version ${from + 1}.`
        )
      json = refusePromise(upgrade(json as never), `upgrades[${from}] of ${name}`, "Return the JSON itself.")
    }
    const decoded = this.state.decode(json)
    if (decoded._tag === "Success") return decoded.success
    throw new Error(
      `The state of ${name}, stored as version ${row.stateVersion}, does not match the schema of version ${version}: ` +
        `${formatIssues(decoded.failure)}. If the schema has changed, raise version and add an upgrade.`
    )
  }

  private addViews(given: object): void {
    const { name, views } = this.actor
    for (const view of new Set([...Object.keys(views), ...Object.keys(given)])) {
      compile(viewCodec(this.actor, view))
      const compute: unknown = Object.hasOwn(given, view) && Reflect.get(given, view)
      if (typeof compute !== "function")
        throw new TypeError(`The view ${name}.${view} has no function. Add one under views.`)
      this.views.set(view, compute as (state: unknown) => unknown)
    }
  }
}
