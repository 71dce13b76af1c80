// The hook that makes a call or sends an actor's message, and shows how it went.
"use client"
import type { Actor, Call, Contract } from "weft"
import { type AskOptions, type CallOptions, type ClientError, RequestRefused } from "weft/client"
import type { ExposedNames } from "#client"
import type { AnyClient } from "./createClient.ts"
import { useOwnState } from "./internal/useOwnState.ts"

/** How one call ended. */
export type CallOutcome<Output, Error> =
  | {
      readonly _tag: "Success"
      /** The result. */
      readonly value: Output
      /** Only `Failure` has one. */
      readonly error?: undefined
    }
  | {
      readonly _tag: "Failure"
      /** Only `Success` has one. */
      readonly value?: undefined
      /** An error that the call declares, or one of the client's. */
      readonly error: Error | ClientError
    }

/** A call, and how its latest run went. A late answer never replaces that of a later run. */
export interface CallState<Input, Output, Error, Options = CallOptions> {
  /** Makes the call. The promise never rejects. The function changes only when the hook's arguments do. */
  readonly run: (input: Input, options?: Options) => Promise<CallOutcome<Output, Error>>
  /** Whether any run is waiting for its answer. */
  readonly isPending: boolean
  /** The result, if the latest run to be answered succeeded. It stays while the next run is pending. */
  readonly value: Output | undefined
  /** The error, if the latest run to be answered failed. The next run clears it. */
  readonly error: Error | ClientError | undefined
}

type StateOf<M extends Call.Any, Options> = CallState<Call.Input<M>, Call.Output<M>, Call.Error<M>, Options>

/** The names of the contract's calls that have one answer. */
type CallNames<C extends Contract.Any> = {
  [Name in keyof C["calls"]]: C["calls"][Name] extends { readonly _tag: "Call" } ? Name : never
}[keyof C["calls"]]

/** Prepares one of the contract's calls. Unmounting does not cancel a run. */
export function useCall<C extends Contract.Any, Name extends CallNames<C>>(
  client: AnyClient<C>,
  name: Name
): StateOf<C["calls"][Name], CallOptions>
/** Prepares a message to an actor. Without a key, a run fails with `RequestRefused`. */
export function useCall<
  C extends Contract.Any,
  A extends C["actors"][number]["actor"],
  Name extends ExposedNames<C, A>
>(client: AnyClient<C>, actor: A, key: string | null | undefined, name: Name): StateOf<A["messages"][Name], AskOptions>
export function useCall(
  client: AnyClient<Contract.Any>,
  target: string | Actor.Any,
  key?: string | null,
  name?: string
): CallState<unknown, unknown, unknown> {
  const send = async (input: unknown, options?: CallOptions): Promise<unknown> => {
    if (typeof target === "string") return client.calls[target](input, options)
    if (key == null) throw new RequestRefused({ reason: "invalid request", message: "useCall was given no key." })
    return client.actor(target, key)[name!](input, options)
  }

  return useOwnState<CallState<unknown, unknown, unknown>>(
    (update) => {
      let started = 0
      let pending = 0
      let shown = 0
      const run = async (input: unknown, options?: CallOptions) => {
        const number = ++started
        pending++
        update({ isPending: true, error: undefined })
        const outcome: CallOutcome<unknown, unknown> = await send(input, options).then(
          (value) => ({ _tag: "Success", value }),
          (error: unknown) => ({ _tag: "Failure", error })
        )
        update({ isPending: --pending > 0 })
        if (number > shown) {
          shown = number
          update({ value: outcome.value, error: outcome.error })
        }
        return outcome
      }
      return { initial: { run, isPending: false, value: undefined, error: undefined } }
    },
    [client, target, key, name]
  )
}
