// Gathers the members of several contracts, for `Contract.merge`.
import type * as Actor from "../Actor.ts"
import type * as Call from "../Call.ts"
import type * as Job from "../Job.ts"
import type * as Topic from "../Topic.ts"

/** What is read of each contract. */
interface Part {
  readonly _tag: "Contract"
  readonly name: string
  readonly version?: number | undefined
  readonly calls: Record<string, Call.Any>
  readonly topics: ReadonlyArray<Topic.Any>
  readonly actors: ReadonlyArray<Actor.Exposed>
  /** A contract that the first release made has none. */
  readonly jobs?: ReadonlyArray<Job.Any>
}

/** Returns the members of all parts, each once. Throws if two different ones have the same name. */
export const mergeMembers = (contract: string, parts: ReadonlyArray<Part>, version: number | undefined) => {
  if (!Array.isArray(parts as unknown) || parts.some((part) => part?._tag !== "Contract")) {
    throw new TypeError(`Contract "${contract}": give Contract.merge a name, and then an array of contracts.`)
  }
  const versioned = parts.find((part) => part.version !== undefined)
  if (versioned !== undefined && version === undefined) {
    throw new TypeError(
      `Contract "${contract}": its part "${versioned.name}" has a version, which would be lost. Give the whole a version in the options of Contract.merge.`
    )
  }
  const gather = <Member>(
    membersOf: (part: Part) => ReadonlyArray<readonly [name: string, member: Member]>,
    findClash: (name: string, first: Member, second: Member) => string | undefined
  ): Map<string, Member> => {
    const members = new Map<string, Member>()
    const owners = new Map<string, string>()
    for (const part of parts) {
      for (const [name, member] of membersOf(part)) {
        const clash = members.has(name) ? findClash(name, members.get(name)!, member) : undefined
        if (clash !== undefined) {
          throw new TypeError(`Contract "${contract}": its parts "${owners.get(name)}" and "${part.name}" ${clash}`)
        }
        members.set(name, member)
        owners.set(name, part.name)
      }
    }
    return members
  }
  const calls = gather((part) => Object.entries(part.calls), differs("calls"))
  const topics = gather((part) => part.topics.map((topic) => [topic.name, topic]), differs("topics"))
  const actors = gather((part) => part.actors.map((exposed) => [exposed.actor.name, exposed]), exposureDiffers)
  const jobs = gather((part) => (part.jobs ?? []).map((job) => [job.name, job]), differs("jobs"))
  return {
    calls: Object.fromEntries(calls),
    topics: [...topics.values()],
    actors: [...actors.values()],
    jobs: [...jobs.values()]
  }
}

const differs =
  (kind: string) =>
  (name: string, first: unknown, second: unknown): string | undefined =>
    first === second ? undefined : `have different ${kind} named "${name}". Rename one.`

// A route has one rule for each actor. If the lists were joined, a rule that was written for one part's messages would
// also admit clients to the other's.
const exposureDiffers = (name: string, first: Actor.Exposed, second: Actor.Exposed): string | undefined => {
  if (first.actor !== second.actor) return differs("actors")(name, first.actor, second.actor)
  // What the first release exposed has no list of views.
  if (sameNames(first.messages, second.messages) && sameNames(first.views ?? [], second.views ?? [])) return undefined
  return `expose different messages or views of the actor "${name}". Expose it in one part, with all that both need.`
}

const sameNames = (first: ReadonlyArray<string>, second: ReadonlyArray<string>): boolean =>
  first.every((name) => second.includes(name)) && second.every((name) => first.includes(name))
