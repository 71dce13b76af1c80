// What the cases of the broker suite are made of.
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import type { Broker } from "weft/hub"

export type Service = Broker.Broker["Service"]

/** What a case is given. */
export interface Subject {
  readonly broker: Service
  /** A second broker on the same data. It is `broker` itself if brokers of this kind share nothing. */
  readonly other: Service
  readonly until: Waits["until"]
}

/** Cases by name. One fails by throwing an assertion's error. */
export type Cases = Readonly<
  Record<string, (subject: Subject) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>, void>>
>

const ANSWER = "the broker to answer"

/** Remembers what a case is waiting for, so that a timeout can name it. */
export class Waits {
  current = ANSWER

  /** Repeats `step` until `holds` accepts its result. */
  readonly until = <A = void, E = never>(
    what: string,
    holds: (result: A) => boolean,
    step: Effect.Effect<A, E> = Effect.void as Effect.Effect<A>
  ): Effect.Effect<A, E> =>
    Effect.suspend(() => {
      this.current = what
      return Effect.repeat(step, { schedule: Schedule.spaced(5), until: (result) => holds(result) })
    }).pipe(Effect.tap(() => Effect.sync(() => (this.current = ANSWER))))
}

/** A log that no other case uses. */
export const newLog = (size = 100, ttlMillis = 600_000): Broker.Log => ({
  topic: "suite",
  key: randomUUID(),
  history: { size, ttlMillis }
})

/** A listener that keeps what it receives. */
export const newListener = <A>(): Broker.Listener<A> & { readonly heard: ReadonlyArray<A> } => {
  const heard: Array<A> = []
  return { heard, receive: (item) => void heard.push(item), check: () => {} }
}

/** A broker may return objects with fields or a class of its own, so cases compare copies. */
export const positionOf = ({ epoch, offset }: { readonly epoch: string; readonly offset: number }) => ({
  epoch,
  offset
})

/** Texts that a store might refuse, or take for one another. */
export const ODD_TEXTS = ["a", "A", "a ", "a.b", "{a}", "é", "e\u0301", "😀", "'\"\\%*:\n", "a\0b", "a\0c"]

/** JSON text that would not survive being parsed and written again. */
export const ODD_JSON = String.raw`{"b": 1.0, "a":12345678901234567890,"c":"é😀\u0000\ud800"}`

/** Too long for some ways of announcing, such as PostgreSQL's NOTIFY. */
export const LONG_JSON = JSON.stringify("é".repeat(100_000))

export const atOnce = { concurrency: "unbounded" } as const
