// What the requests of topics, views and jobs have in common: each names one key of something that the route serves.
import * as Exit from "effect/Exit"
import type { Codec } from "#contract"
import { ErrorReply, errors } from "#rpc"
import type { Limits } from "../limits.ts"
import { checkKey } from "./checks.ts"
import type { Connection } from "./Connection.ts"
import type { Method, MethodRequest, Work } from "./Method.ts"

/**
 * Returns a function that makes such methods. Each decodes its params, has `find` look up what they name, and checks
 * the key, before it calls `start`.
 */
export const keyedMethods =
  <Address extends { readonly key: string }, Served>(limits: Limits, find: (address: Address) => Served | ErrorReply) =>
  <Params extends Address>(
    name: string,
    codec: Codec<Params>,
    start: (params: Params, connection: Connection, served: Served, request: MethodRequest) => Work
  ): Method => ({
    name,
    bypassesCalls: true,
    start(json, connection, request) {
      const decoded = codec.decode(json)
      if (decoded._tag === "Failure") return Exit.fail(errors.invalidInput(decoded.failure))
      const params = decoded.success
      const served = find(params)
      if (served instanceof ErrorReply) return Exit.fail(served)
      const keyError = checkKey(params.key, limits)
      return keyError === undefined ? start(params, connection, served, request) : Exit.fail(keyError)
    }
  })
