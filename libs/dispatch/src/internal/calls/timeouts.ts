// Reads and checks a route's `callTimeout` and `callTimeouts` options.
import type { Contract } from "weft"
import { checkMillis } from "#runtime"
import type { RouteOptions } from "../../implementation.ts"
import { checkKnown } from "../checks.ts"

/** Returns how many milliseconds the handler of the call with this name may take. */
export type TimeoutOf = (name: string) => number

/** A stream call may rightly run for ever, so only its own entry in `callTimeouts` limits it. */
export const resolveTimeouts = (contract: Contract.Any, options: RouteOptions): TimeoutOf => {
  const { callTimeout = Infinity, callTimeouts = {} } = options
  const usual = checkMillis("callTimeout", callTimeout)
  checkKnown(contract.name, "call", callTimeouts, Object.keys(contract.calls))
  return (name) => {
    const own = Object.hasOwn(callTimeouts, name) ? callTimeouts[name] : undefined
    if (own !== undefined) return checkMillis(`callTimeouts.${name}`, own)
    return contract.calls[name]._tag === "StreamCall" ? Infinity : usual
  }
}
