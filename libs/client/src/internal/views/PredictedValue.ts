// A value from the server (the base), with this client's predictions applied to it in the order of their messages.
// The base must hold none of those messages. `Store` decides when a newer value is safe to use as the base.
import type { Actor } from "weft"
import type { PendingCall } from "../calls/PendingCall.ts"

/** The user's prediction for each message, by name. */
export type Predictors = Readonly<Record<string, ((value: unknown, input: unknown) => unknown) | undefined>>

interface Prediction {
  readonly apply: (value: unknown) => unknown
  /** Whether the message has succeeded. */
  isCommitted: boolean
  /** Whether it is left out because the base may hold its message already. */
  isHidden: boolean
  /** Whether the value shows it. It does not if it is hidden, or if it threw. */
  isShown: boolean
}

export class PredictedValue {
  base: Actor.Snapshot<unknown> | undefined = undefined
  readonly #predictors: Predictors
  readonly #predictions = new Map<PendingCall, Prediction>()
  /** The base with every prediction applied. Undefined if that must be computed again. */
  #result: { readonly value: unknown } | undefined = undefined

  constructor(predictors: Predictors) {
    this.#predictors = predictors
  }

  /** Returns the value to show. There must be a base. */
  get(): unknown {
    if (this.#result === undefined) {
      let { value } = this.base!
      for (const prediction of this.#predictions.values()) value = run(prediction, value)
      this.#result = { value }
    }
    return this.#result.value
  }

  predictsAny(messages: Iterable<PendingCall>): boolean {
    for (const pending of messages) if (this.#predictions.has(pending)) return true
    return false
  }

  shows(pending: PendingCall): boolean {
    return this.#predictions.get(pending)?.isShown ?? false
  }

  /** Predicts a message, if the user has given a function for it. */
  add(pending: PendingCall): void {
    const { name, input, isRepeat } = pending.spec.message!
    const predict = Object.hasOwn(this.#predictors, name) && this.#predictors[name]
    if (!predict || isRepeat) return
    const prediction = {
      apply: (value: unknown) => predict(value, input),
      isCommitted: false,
      isHidden: false,
      isShown: false
    }
    this.#predictions.set(pending, prediction)
    this.#result &&= { value: run(prediction, this.#result.value) }
  }

  /** Keeps the prediction of a message that has succeeded until the next `rebase`, and takes any other back. */
  end(pending: PendingCall): void {
    const prediction = this.#predictions.get(pending)
    if (prediction === undefined) return
    if (pending.isCommitted) prediction.isCommitted = true
    else this.#remove(pending)
  }

  /** Starts from a value that may hold any message that has been sent. Those are not predicted until `rebase`. */
  startFrom(base: Actor.Snapshot<unknown>): void {
    this.base = base
    for (const [pending, prediction] of this.#predictions) prediction.isHidden = pending.mayHaveRun
  }

  /** Moves to a base that holds every committed message, and none of the others. */
  rebase(base: Actor.Snapshot<unknown>): void {
    if (base.value !== this.base?.value) this.#result = undefined
    this.base = base
    for (const [pending, prediction] of this.#predictions) {
      if (prediction.isCommitted) this.#remove(pending)
      else if (prediction.isHidden) this.#result = undefined
      prediction.isHidden = false
    }
  }

  /** Moves the leading committed predictions into the base, so that they do not pile up while there is no `rebase`. */
  fold(): void {
    for (const [pending, prediction] of this.#predictions) {
      if (!prediction.isCommitted) return
      this.base &&= { ...this.base, value: run(prediction, this.base.value) }
      this.#predictions.delete(pending)
    }
  }

  #remove(pending: PendingCall): void {
    this.#predictions.delete(pending)
    this.#result = undefined
  }
}

/** A prediction that throws is skipped. That is normal, as when it edits an item that someone else has removed. */
const run = (prediction: Prediction, value: unknown): unknown => {
  prediction.isShown = false
  if (prediction.isHidden) return value
  try {
    const next = prediction.apply(value)
    prediction.isShown = true
    return next
  } catch {
    return value
  }
}
