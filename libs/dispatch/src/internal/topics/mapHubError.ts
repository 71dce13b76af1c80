// Turns the hub's errors into replies.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { BrokerError } from "weft/hub"
import type { Revoked, TooManyMembers } from "#hub"
import { errors } from "#rpc"
import type { Connection } from "../Connection.ts"

/** A broker's error is only logged, and the client is told to retry. */
export const mapHubError = <A>(
  effect: Effect.Effect<A, BrokerError | Revoked | TooManyMembers>,
  connection: Connection
) =>
  Effect.mapError(effect, (error) => {
    if (error._tag === "Revoked") return errors.revoked(error.reason)
    if (error._tag === "TooManyMembers") return errors.overLimit({ maxMembers: error.limit }, "maxMembers")
    connection.log("Warn", "The broker failed, so a topic request was refused.", Cause.fail(error))
    return errors.topicsUnavailable
  })
