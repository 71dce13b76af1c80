// A route that turns old clients away.
import * as Effect from "effect/Effect"
import { Call, Contract } from "weft"
import { Route } from "weft/server"

export const versioned = Route.contract(
  "/versioned",
  Contract.make("versioned", { version: 3, calls: { Ping: Call.make() } }),
  {
    minVersion: 2,
    http: true,
    pingInterval: Infinity,
    calls: { Ping: () => Effect.void }
  }
)
