// Defines a contract: the calls, topics and actors that a server offers. Server and client share the definition.
import type * as Actor from "./Actor.ts"
import type * as Call from "./Call.ts"
import type { Inferred } from "./internal/Inferred.ts"
import { mergeMembers } from "./internal/mergeMembers.ts"
import { checkName } from "./internal/names.ts"
import type * as Topic from "./Topic.ts"

/** What a server offers and its clients may use. `Topics` and `Actors` are the unions of its topics and actors. */
export interface Contract<
  Calls extends Record<string, Call.Any>,
  Topics extends Topic.Any,
  Actors extends Actor.Exposed = never
> {
  readonly _tag: "Contract"
  /** The title of its AsyncAPI document. */
  readonly name: string
  /** The calls, by the name that each has on the wire. */
  readonly calls: Calls
  /** The topics that clients may subscribe to. */
  readonly topics: ReadonlyArray<Topics>
  /** The actors that clients may send messages to, each with the messages that are exposed. */
  readonly actors: ReadonlyArray<Actors>
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
}

/** Any contract, whatever it holds. */
export type Any = Contract<Record<string, Call.Any>, Topic.Any, Actor.Exposed>

/** Defines a contract. Throws if a name has a dot or is `rpc`, or if two topics or two actors have the same name. */
export const make = <
  Calls extends Record<string, Call.Any> = {},
  Topics extends ReadonlyArray<Topic.Any> = [],
  Actors extends ReadonlyArray<Actor.Exposed> = []
>(
  name: string,
  members: {
    readonly calls?: Calls
    readonly topics?: Topics
    readonly actors?: Actors
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  }
): Contract<Inferred<Calls>, Inferred<Topics>[number], Inferred<Actors>[number]> => {
  checkName("contract", name)
  const calls = { ...members.calls } as Calls
  for (const [key, call] of Object.entries(calls)) {
    checkName("call", key)
    if (call?._tag !== "Call" && call?._tag !== "StreamCall") {
      throw new TypeError(`Contract "${name}": make the call "${key}" with Call.make or Call.stream.`)
    }
  }
  const topics = new Map<string, Topics[number]>()
  for (const topic of members.topics ?? []) {
    if (topic?._tag !== "Topic") throw new TypeError(`Contract "${name}": make each topic with Topic.make.`)
    if (topics.has(topic.name)) {
      throw new TypeError(`Contract "${name}" has two topics named "${topic.name}". Rename or remove one.`)
    }
    topics.set(topic.name, topic)
  }
  const actors = new Map<string, Actors[number]>()
  for (const exposed of members.actors ?? []) {
    if (exposed?._tag !== "Exposed") throw new TypeError(`Contract "${name}": list each actor with Actor.expose.`)
    if (actors.has(exposed.actor.name)) {
      throw new TypeError(`Contract "${name}" has two actors named "${exposed.actor.name}". Rename or remove one.`)
    }
    actors.set(exposed.actor.name, exposed)
  }
  const { description } = members
  return { _tag: "Contract", name, description, calls, topics: [...topics.values()], actors: [...actors.values()] }
}

/**
 * Joins contracts into one, so that each part of a large app can define its own. Parts may share a call, a topic or an
 * actor. Throws if two different ones have the same name, or if parts expose an actor differently.
 */
export const merge = <const Parts extends ReadonlyArray<Any>>(
  name: string,
  parts: Parts & WithoutClash<Inferred<Parts>[number]>,
  options: {
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  } = {}
): Contract<
  { [Name in CallName<Parts[number]>]: CallNamed<Parts[number], Name> },
  Parts[number]["topics"][number],
  Parts[number]["actors"][number]
> => make(name, { ...options, ...mergeMembers(name, parts) }) as never

type CallName<Part extends Any> = Part extends unknown ? keyof Part["calls"] & string : never

type CallNamed<Part extends Any, Name> = Part extends { readonly calls: infer Calls }
  ? Extract<Calls[Name & keyof Calls], Call.Any>
  : never

// Refuses parts in which one name has calls of different types. Calls of equal types are told apart at run time.
type WithoutClash<Part extends Any> = [Clashes<Part>] extends [never]
  ? unknown
  : `Two parts have different calls named ${Clashes<Part>}. Rename one.`

type Clashes<Part extends Any, All extends Any = Part> = Part extends unknown
  ? {
      [Name in CallName<Part>]: string extends Name
        ? never
        : [CallNamed<All, Name>] extends [CallNamed<Part, Name>]
          ? never
          : Name
    }[CallName<Part>]
  : never
