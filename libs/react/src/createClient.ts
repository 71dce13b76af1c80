// The client that the hooks take.
import type { Contract } from "weft"
import type { ClientOptions, PromiseClient } from "weft/client"
import { promiseMembers } from "#client"

/** A `PromiseClient` without the members that hooks replace, so that a page downloads only the features it uses. */
export interface ReactClient<C extends Contract.Any> extends Omit<PromiseClient.PromiseClient<C>, "watch" | "job"> {}

/** Either kind of client. Both are named, because that is how the compiler finds the contract. */
export type AnyClient<C extends Contract.Any> = ReactClient<C> | PromiseClient.PromiseClient<C>

/**
 * Returns a client that connects when it is first used. Rendering on a server neither connects it nor stores anything
 * in it, so it can be a module's constant. If users sign in and out without a page load, use `useClient`.
 */
export const createClient = <C extends Contract.Any>(contract: C, options: ClientOptions): ReactClient<C> =>
  promiseMembers(contract, options, { lazy: true }) as Record<keyof ReactClient<C>, unknown> as ReactClient<C>
