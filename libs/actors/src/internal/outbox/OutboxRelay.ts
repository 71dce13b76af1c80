import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { appendJson } from "#hub"
import type { Letter } from "../store/agenda.ts"
import type { Host } from "../Host.ts"
import { addressText } from "../message.ts"

const targetOf = (letter: Letter): string =>
  "topic" in letter
    ? `topic ${addressText(letter.topic, letter.key)}`
    : `actor ${addressText(letter.actor, letter.key)}`

/**
 * Delivers an actor's committed letters until each is taken: in order for one target, and with no target waiting for
 * another. A letter may go twice, as after a crash, and its sequence lets the target ignore the second.
 */
export class Courier {
  /** Committed, and not known to be delivered. */
  letters: ReadonlyArray<Letter> = []
  private sender = ""
  private readonly lanes = new Map<string, Fiber.Fiber<void>>()
  /** The targets whose latest delivery failed. */
  private readonly failing = new Set<string>()
  private readonly host: Host
  private readonly address: string
  private readonly onRest: () => void

  /** `onRest` is called when a target has taken all of its letters, or has turned one down. */
  constructor(host: Host, key: string, onRest: () => void) {
    this.host = host
    this.address = addressText(host.behavior.name, key)
    this.onRest = onRest
  }

  get isStalled(): boolean {
    return this.letters.every((letter) => this.failing.has(targetOf(letter)))
  }

  /**
   * For a tell, letters to the actor that it is `from` do not count. Otherwise an actor that tells itself, or two that
   * tell each other, could fill their outboxes and never empty them.
   */
  isFull(from: string | undefined): boolean {
    if (this.letters.length === 0) return false
    const { maxOutboxMessages, maxOutboxBytes } = this.host.behavior.limits
    const letters =
      from === undefined ? this.letters : this.letters.filter((letter) => targetOf(letter) !== `actor ${from}`)
    if (letters.length >= maxOutboxMessages) return true
    return letters.reduce((bytes, { json }) => bytes + Buffer.byteLength(json), 0) >= maxOutboxBytes
  }

  /** Takes over the whole of the outbox. */
  carry(sender: string, letters: ReadonlyArray<Letter>): void {
    this.sender = sender
    this.letters = letters
    for (const target of new Set(letters.map(targetOf))) {
      if (this.lanes.has(target)) continue
      const fiber = this.host.fork(this.lane(target, 0))
      if (fiber.pollUnsafe() === undefined) this.lanes.set(target, fiber)
    }
  }

  /** What is left stays in the store, for the next activation. */
  stop(): void {
    this.letters = []
    for (const fiber of this.lanes.values()) fiber.interruptUnsafe()
    this.lanes.clear()
  }

  private lane(target: string, failures: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const letter = this.letters.find((letter) => targetOf(letter) === target)
      if (letter === undefined) {
        this.lanes.delete(target)
        this.failing.delete(target)
        this.onRest()
        return Effect.void
      }
      return Effect.matchCauseEffect(this.deliver(letter), {
        onSuccess: () => {
          this.failing.delete(target)
          this.letters = this.letters.filter(({ sequence }) => sequence !== letter.sequence)
          return this.lane(target, 0)
        },
        onFailure: (cause) => {
          if (failures === 3)
            this.host.log("Warn", "A publish or a tell is not being taken, and waits in the outbox.", undefined, cause)
          this.failing.add(target)
          this.onRest()
          // That may have put the actor to sleep.
          if (this.letters.length === 0) return this.lane(target, 0)
          return Effect.andThen(Effect.sleep(Math.min(5000, 50 * 2 ** failures)), this.lane(target, failures + 1))
        }
      })
    })
  }

  private deliver(letter: Letter): Effect.Effect<unknown, unknown> {
    const { sender, host } = this
    const { key, json, sequence } = letter
    if ("topic" in letter) {
      host.checkHub()
      const history = { size: letter.size, ttlMillis: letter.ttlMillis ?? Infinity }
      return appendJson(host.hub, { topic: letter.topic, key, history }, json, { sender, sequence })
    }
    const once = `${sender}.${sequence}`
    const message = { name: letter.message, input: JSON.parse(json), once, told: true, from: this.address }
    // Without the yield, actors that tell one another in a long line would all run on one stack.
    const sent = Effect.andThen(Effect.yieldNow, host.runtime.send(letter.actor, key, message))
    return Effect.flatMap(sent, (outcome): Effect.Effect<void, unknown> => {
      if (outcome._tag === "ActorUnavailable" || outcome._tag === "OutcomeUnknown") return Effect.fail(outcome)
      // A newer program may know the target, or be able to read its state.
      const mayMend =
        outcome._tag !== "Replied" && outcome._tag !== "Declared" && ["unknown", "state"].includes(outcome.reason)
      if (mayMend) return Effect.fail(outcome)
      if (outcome._tag === "MessageRefused")
        host.log("Error", "A tell was refused, and is dropped.", key, Cause.fail(outcome))
      return Effect.void
    })
  }
}
