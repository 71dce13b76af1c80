// Reads and checks a route's `callTimeout` and `callTimeouts` options.
import type * as Duration from "effect/Duration"
import type { Contract } from "weft"
import { checkMillis } from "#runtime"
import { checkKnown } from "../checks.ts"

/** Returns how many milliseconds the handler of the call with this name may take. */
export type TimeoutOf = (name: string) => number

interface TimeoutOptions {
  readonly callTimeout?: Duration.Input | undefined
  readonly callTimeouts?: Readonly<Record<string, Duration.Input | undefined>> | undefined
}

/** A stream call may rightly run for ever, so only its own entry in `callTimeouts` limits it. */
export const resolveTimeouts = (contract: Contract.Any, options: object): TimeoutOf => {
  const { callTimeout = Infinity, callTimeouts = {} } = options as TimeoutOptions
  const usual = checkMillis("callTimeout", callTimeout)
  checkKnown(contract.name, "call", callTimeouts, Object.keys(contract.calls))
  return (name) => {
    const own = Object.hasOwn(callTimeouts, name) ? callTimeouts[name] : undefined
    if (own !== undefined) return checkMillis(`callTimeouts.${name}`, own)
    return contract.calls[name]._tag === "StreamCall" ? Infinity : usual
  }
}
