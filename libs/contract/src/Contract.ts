// Defines a contract: the calls, topics, actors and jobs that a server offers. Server and client share the definition.
import { IS_PRODUCTION_PAGE } from "#runtime"
import type * as Actor from "./Actor.ts"
import type * as Call from "./Call.ts"
import { checkContract } from "./internal/definitionChecks.ts"
import type { Inferred } from "./internal/Inferred.ts"
import { mergeMembers } from "./internal/mergeMembers.ts"
import type * as Job from "./Job.ts"
import type * as Topic from "./Topic.ts"

/** What a server offers and its clients may use. `Topics`, `Actors` and `Jobs` are the unions of those members. */
export interface Contract<
  Calls extends Record<string, Call.Any>,
  Topics extends Topic.Any,
  Actors extends Actor.Exposed = never,
  Jobs extends Job.Any = never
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
  /** The jobs that clients may start, follow and cancel. */
  readonly jobs: ReadonlyArray<Jobs>
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
  /** What its clients tell the server. A contract without one counts as version 0. */
  readonly version?: number | undefined
}

/** Any contract, whatever it holds. */
export type Any = Contract<Record<string, Call.Any>, Topic.Any, Actor.Exposed, Job.Any>

/** Defines a contract. Throws if a name has a dot or is `rpc`, or if two topics, actors or jobs have the same name. */
export const make = <
  Calls extends Record<string, Call.Any> = {},
  Topics extends ReadonlyArray<Topic.Any> = [],
  Actors extends ReadonlyArray<Actor.Exposed> = [],
  Jobs extends ReadonlyArray<Job.Any> = []
>(
  name: string,
  members: {
    readonly calls?: Calls
    readonly topics?: Topics
    readonly actors?: Actors
    readonly jobs?: Jobs
    /** For readers of the AsyncAPI document. */
    readonly description?: string
    /** A whole number that clients tell the server, so that a route's `minVersion` can turn old ones away. */
    readonly version?: number | undefined
  }
): Contract<Inferred<Calls>, Inferred<Topics>[number], Inferred<Actors>[number], Inferred<Jobs>[number]> => {
  const contract = {
    _tag: "Contract",
    name,
    description: members.description,
    version: members.version,
    calls: { ...members.calls } as Calls,
    topics: [...(members.topics ?? [])],
    actors: [...(members.actors ?? [])],
    jobs: [...(members.jobs ?? [])]
  } as const
  if (!IS_PRODUCTION_PAGE) checkContract(name, contract)
  return contract
}

/**
 * Joins contracts into one, so that each part of a large app can define its own. Parts may share a call, a topic, an
 * actor or a job. Throws if two different ones have the same name, or if parts expose an actor differently.
 */
export const merge = <const Parts extends ReadonlyArray<Any>>(
  name: string,
  parts: Parts & WithoutClash<Inferred<Parts>[number]>,
  options: {
    /** For readers of the AsyncAPI document. */
    readonly description?: string
    /** As in `make`. It is required if a part has a version, because the parts' numbers cannot be joined. */
    readonly version?: number | undefined
  } = {}
): Contract<
  { [Name in CallName<Parts[number]>]: CallNamed<Parts[number], Name> },
  Parts[number]["topics"][number],
  Parts[number]["actors"][number],
  Parts[number]["jobs"][number]
> => make(name, { ...options, ...mergeMembers(name, parts, options.version) }) as never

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
