// Runs the exported broker suite under vitest.
import * as Layer from "effect/Layer"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { describe, it } from "vitest"
import { Broker } from "weft/hub"
import { BrokerSuite } from "weft/testing"

/** With `shared`, each test runs `make` twice, and both brokers must be on the same data. */
export const brokerSuite = (
  name: string,
  make: Effect.Effect<Broker.Broker["Service"], unknown, Scope.Scope>,
  { shared = false } = {}
) =>
  describe(name, () => {
    const tests = BrokerSuite.make(Layer.effect(Broker.Broker, make), { shared, timeout: "1 minute" })
    for (const test of tests) it(test.name, test.run)
  })
