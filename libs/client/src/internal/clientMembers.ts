// Builds the members that `Client` and `PromiseClient` have in common. They differ only in how they wrap an operation.
import * as Record from "effect/Record"
import type { Actor, Call, Contract, Topic } from "weft"
import type { CallbackClient, Operation } from "./CallbackClient.ts"
import type { ItemBuffer } from "./ItemBuffer.ts"
import type { AllOf } from "../options.ts"

type ExposedIn<C extends Contract.Any, A extends Actor.Any> = Extract<
  C["actors"][number],
  { readonly actor: { readonly name: A["name"] } }
>

/** The names of the messages of `A` that the contract lets clients send. */
export type ExposedNames<C extends Contract.Any, A extends Actor.Any> = ExposedIn<C, A>["messages"][number]

/** The input of each message of `A` that the contract lets clients send, by name. */
export type ExposedInputs<C extends Contract.Any, A extends Actor.Any> = {
  readonly [Name in ExposedNames<C, A>]: Call.Input<A["messages"][Name]>
}

/** The names of the views of `A` that the contract lets clients watch. */
type ExposedViews<C extends Contract.Any, A extends Actor.Any> = ExposedIn<C, A>["views"][number] & keyof A["views"]

/** `View` if clients may watch it. Otherwise the names that they may watch, which the compiler's error then lists. */
export type ExposedView<C extends Contract.Any, A extends Actor.Any, View> =
  View extends ExposedViews<C, A> ? View : ExposedViews<C, A>

/** The value of a view. A name that is wrong has its own error, and should cause no others. */
export type ValueOf<A extends Actor.Any, View> = View extends keyof A["views"]
  ? Actor.View<A, View>
  : AllOf<{ [Name in keyof A["views"]]: Actor.View<A, Name> }>

/**
 * `one` wraps an operation that has one outcome, and `many` wraps one that yields items. Both also receive the options
 * that the user passed. The members are untyped here, because their types depend on the contract.
 */
export const clientMembers = (
  contract: Contract.Any,
  client: CallbackClient,
  one: (operation: Operation, options?: object) => unknown,
  many: (open: (traceparent?: string) => ItemBuffer<unknown>, options?: object) => unknown
) => ({
  calls: Record.map(
    contract.calls,
    (call, name) => (input: unknown, options?: object) =>
      call._tag === "Call"
        ? one(client.call(name, call, input, options), options)
        : many((traceparent) => client.stream(name, call, input, options, traceparent), options)
  ),
  actor: (actor: Actor.Any, key: string) =>
    Record.map(
      actor.messages,
      (_, name) => (input: unknown, options?: object) => one(client.ask(actor, key, name, input, options), options)
    ),
  subscribe: (topic: Topic.Any, key: string, options?: object) =>
    many(() => client.subscribe(topic, key, options), options),
  history: (topic: Topic.Any, key: string, options?: object) => one(client.history(topic, key, options), options),
  track: (topic: Topic.Any, key: string, value: unknown) => one(client.track(topic, key, value)),
  untrack: (topic: Topic.Any, key: string) => one(client.untrack(topic, key)),
  status: client.status,
  get connectionId() {
    return client.session.connectionId || undefined
  }
})
