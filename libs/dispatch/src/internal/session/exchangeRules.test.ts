import { expect, it } from "@effect/vitest"
import type { Exchange } from "#rpc"
import type { Method } from "../Method.ts"
import { metaInExchange } from "./exchangeRules.ts"

const exchange = { once: "K" } as Exchange

for (const [method, added] of [
  [{ isStream: true }, {}],
  [{ onRepeat: "deduplicated" }, { once: "K" }]
] as Array<[Method, object]>) {
  it(`copies only what the server reads from the meta of ${JSON.stringify(method)}`, () => {
    // A copy of a string or an array would have a member for each element, and a body has room for a million.
    for (const meta of ["text", [1, 2], null]) expect(metaInExchange(exchange, method, meta, undefined)).toEqual(added)
    const meta = { traceparent: "t", credit: 1 }
    expect(metaInExchange(exchange, method, meta, undefined)).toEqual({ traceparent: "t", ...added })
  })
}
