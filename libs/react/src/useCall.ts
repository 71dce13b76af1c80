// The hook that makes a call or sends an actor's message, and shows how it went.
"use client"
import type { Actor, Call, Contract } from "weft"
import type { AskOptions, CallOptions } from "weft/client"
import type { ExposedNames } from "#client"
import type { CallState } from "./CallState.ts"
import type { AnyClient } from "./createClient.ts"
import { requireKey, useRuns } from "./internal/useRuns.ts"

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
  return useRuns(
    (input, options) =>
      typeof target === "string"
        ? client.calls[target](input, options)
        : client.actor(target, requireKey(key))[name!](input, options),
    [client, target, key, name]
  )
}
