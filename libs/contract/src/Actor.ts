// Defines a type of actor: its name, its messages, and which of them clients may send. weft/actors runs actors.
import type * as Call from "./Call.ts"
import type { Inferred } from "./internal/Inferred.ts"
import { checkName } from "./internal/names.ts"

/** An actor's messages by name. Each is made with `Call.make`. */
export type Messages = Record<string, Call.Call<unknown, unknown, unknown>>

/** A type of actor. Each key identifies one actor of the type. */
export interface Actor<Name extends string, M extends Messages> {
  readonly _tag: "Actor"
  /** The name of the type, on the wire and in the store. */
  readonly name: Name
  /** Each message's `Call`, by name. */
  readonly messages: M
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
}

/** Any actor, whatever its name and messages. */
export type Any = Actor<string, Messages>

/** An actor in a contract, with the messages that clients may send it. */
export interface Exposed<A extends Any = Any, Names extends string = string> {
  readonly _tag: "Exposed"
  /** The type of actor. */
  readonly actor: A
  /** The names of the messages that clients may send. */
  readonly messages: ReadonlyArray<Names>
}

/** Defines an actor. Its name is stored with its state, so do not change it. Throws if a name has a dot or is `rpc`. */
export const make = <const Name extends string, M extends Messages>(
  name: Name,
  messages: M,
  options: {
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  } = {}
): Actor<Name, Inferred<M>> => {
  checkName("actor", name)
  for (const [key, call] of Object.entries(messages)) {
    checkName("message", key)
    if (call?._tag !== "Call") throw new TypeError(`Actor "${name}": make the message "${key}" with Call.make.`)
  }
  return { _tag: "Actor", name, messages: { ...messages }, description: options.description }
}

/** Prepares an actor for a contract's `actors` list. Clients may send only the messages named here. */
export const expose = <A extends Any, const Names extends keyof A["messages"] & string>(
  actor: A,
  messages: ReadonlyArray<Names>
): Exposed<Inferred<A>, Inferred<Names>> => {
  const unknown = messages.find((name) => !Object.hasOwn(actor.messages, name))
  if (unknown !== undefined) throw new TypeError(`Actor "${actor.name}" has no message "${unknown}" to expose.`)
  return { _tag: "Exposed", actor, messages: [...messages] }
}
