// The tests that every `Broker` must pass, as plain functions that any test runner can call.
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import { AssertionError } from "node:assert"
import { Broker } from "weft/hub"
import { checkMillis } from "#runtime"
import { type Cases, Waits } from "./internal/brokerSuite/Case.ts"
import { controlCases } from "./internal/brokerSuite/control.ts"
import { logCases } from "./internal/brokerSuite/logs.ts"
import { memberCases } from "./internal/brokerSuite/members.ts"

/** One promise of a broker. */
export interface Test {
  /** The promise, in words. */
  readonly name: string
  /** Builds the layer, tries the broker and closes it again. Rejects if the broker breaks the promise. */
  readonly run: () => Promise<void>
}

/** Settings of the suite. */
export interface Options {
  /**
   * Whether two brokers from the layer share their data, as those of two processes would. Each test then builds the
   * layer twice, and checks that each broker sees what the other does. Default true.
   */
  readonly shared?: boolean | undefined
  /** How long one test may take, including the building of the layer. Default 30 seconds. */
  readonly timeout?: Duration.Input | undefined
}

const cases: Cases = { ...logCases, ...memberCases, ...controlCases }

/**
 * Returns the tests for the broker that the layer provides. They use random keys and channels, so they need no empty
 * store and may run at the same time. They run on the real clock, and cause no outage.
 */
export const make = (layer: Layer.Layer<Broker.Broker, unknown>, options: Options = {}): ReadonlyArray<Test> => {
  const millis = checkMillis("timeout", options.timeout ?? "30 seconds")
  const build = Effect.flatMap(Layer.build(Layer.fresh(layer)), (context) => Effect.provide(Broker.Broker, context))
  return Object.entries(cases).map(([name, body]) => ({
    name,
    run: () => {
      const waits = new Waits()
      const timedOut = () =>
        new AssertionError({ message: `After ${millis} ms, the test was still waiting for ${waits.current}.` })
      const test = Effect.gen(function* () {
        const broker = yield* build
        const other = options.shared === false ? broker : yield* build
        yield* Effect.gen(() => body({ broker, other, until: waits.until }))
      })
      // The test has a fiber of its own, so that the timeout does not wait for a layer that hangs as it opens or closes.
      const fiber = Effect.runFork(Effect.scoped(test))
      const outcome = Effect.timeoutOrElse(Fiber.join(fiber), {
        duration: millis,
        orElse: () => Effect.fail(timedOut())
      })
      return Effect.runPromise(outcome).finally(() => fiber.interruptUnsafe())
    }
  }))
}
