// Defines a type of actor: its name, its messages and views, and which of them clients may use. weft/actors runs actors.
import { IS_PRODUCTION_PAGE } from "#runtime"
import type * as Call from "./Call.ts"
import { type Codec, SchemaCodec, type SchemaFor } from "./internal/codecs/Codec.ts"
import { checkActor, checkCaller, checkExposed } from "./internal/definitionChecks.ts"
import type { Inferred } from "./internal/Inferred.ts"

/** An actor's messages by name. Each is made with `Call.make`. */
export type Messages = Record<string, Call.Call<unknown, unknown, unknown>>

/**
 * A type of actor. Each key identifies one actor of the type. `Views` gives the type of each view's value, by name, and
 * `Fields` what the actor is told about a caller besides the id.
 */
export interface Actor<Name extends string, M extends Messages, Views = {}, Fields = {}> {
  readonly _tag: "Actor"
  /** The name of the type, on the wire and in the store. */
  readonly name: Name
  /** Each message's `Call`, by name. */
  readonly messages: M
  /** Each view's codec, by name. */
  readonly views: { readonly [View in keyof Views]: Codec<Views[View]> }
  /** The codec of a caller's fields, if the actor declares any. */
  readonly caller?: Codec<Fields> | undefined
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
}

/** Any actor, whatever its name, messages and views. */
export type Any = Actor<string, Messages>

/** The value of one of an actor's views: `Actor.View<typeof Board, "cards">`. */
export type View<A extends Any, Name extends keyof A["views"]> = {
  [View in Name]: A["views"][View] extends Codec<infer Value> ? Value : never
}[Name]

/** What an actor declares that it is told about a caller, besides the id. A route's `caller` rule returns this. */
export type CallerFields<A extends Any> = A extends { readonly caller?: Codec<infer Fields> | undefined } ? Fields : {}

/** The user who sent a message, as the actor's handlers see it in `self.caller`. */
export type Caller<A extends Any> = {
  /** The `id` that the route's `authenticate` returned. */
  readonly id: string
} & CallerFields<A>

/** A view's value at one commit. A client can start from one that a server rendered. */
export interface Snapshot<Value> {
  /** Names one run of rising revisions. */
  readonly epoch: string
  /** Rises with the actor's commits, and may skip. */
  readonly revision: number
  /** Identifies the value. A server does not send a value again to a client that has its tag. */
  readonly tag?: string | undefined
  /** The view's value. */
  readonly value: Value
}

/** An actor in a contract, with the messages that clients may send it and the views that they may watch. */
export interface Exposed<A extends Any = Any, Names extends string = string, Views extends string = string> {
  readonly _tag: "Exposed"
  /** The type of actor. */
  readonly actor: A
  /** The names of the messages that clients may send. */
  readonly messages: ReadonlyArray<Names>
  /** The names of the views that clients may watch. */
  readonly views: ReadonlyArray<Views>
}

/** Defines an actor. Its name is stored with its state, so do not change it. Throws if a name has a dot or is `rpc`. */
export const make = <const Name extends string, M extends Messages, Views = {}, Fields = {}>(
  name: Name,
  messages: M,
  options: {
    /** The schema of each view. A view is a value that is computed from the actor's state, and that can be watched. */
    readonly views?: { readonly [View in keyof Views]: SchemaFor<Views[View]> }
    /**
     * The schema of an object, whose fields handlers find in `self.caller` beside `id`. Each route that signs users in
     * must supply them. It must not have an `id` of its own.
     */
    readonly caller?: SchemaFor<Fields>
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  } = {}
): Actor<Name, Inferred<M>, Inferred<Views>, Inferred<Fields>> => {
  const schemas = (options.views ?? {}) as Record<string, SchemaFor<unknown>>
  if (!IS_PRODUCTION_PAGE) checkActor(name, messages, schemas)
  const codecs = Object.entries(schemas).map(([view, schema]) => [
    view,
    new SchemaCodec(schema, `The view ${name}.${view}`)
  ])
  const views = Object.fromEntries(codecs) as Actor<Name, M, Views>["views"]
  const caller = options.caller && new SchemaCodec(options.caller, `The caller of ${name}`)
  if (!IS_PRODUCTION_PAGE && caller !== undefined) checkCaller(name, caller)
  return { _tag: "Actor", name, messages: { ...messages }, views, caller, description: options.description }
}

/** Prepares an actor for a contract's `actors` list. Clients may use only the messages and views named here. */
export const expose = <
  A extends Any,
  const Names extends keyof A["messages"] & string,
  const Views extends keyof A["views"] & string = never
>(
  actor: A,
  messages: ReadonlyArray<Names>,
  options: {
    /** The views that clients may watch. */
    readonly views?: ReadonlyArray<Views>
  } = {}
): Exposed<Inferred<A>, Inferred<Names>, Inferred<Views>> => {
  const { views = [] } = options
  if (!IS_PRODUCTION_PAGE) {
    checkExposed(actor.name, "message", messages, actor.messages)
    checkExposed(actor.name, "view", views, actor.views)
  }
  return { _tag: "Exposed", actor, messages: [...messages], views: [...views] }
}
