// Checks the definitions of contracts, topics, actors and calls, and throws for a mistake in one.
//
// A page's production bundle leaves these checks out. The server has the same definitions, and fails at its start.
import * as SchemaAST from "effect/SchemaAST"
import type { SchemaCodec } from "./codecs/Codec.ts"
import { checkName } from "./names.ts"

// The members come from plain JavaScript too, so none is trusted to be what its list is for.
type Tagged = { readonly _tag: string }
type Named = Tagged & { readonly name: string }

interface Members {
  readonly version: number | undefined
  readonly calls: Readonly<Record<string, Tagged>>
  readonly topics: ReadonlyArray<Named>
  readonly actors: ReadonlyArray<Tagged & { readonly actor: Named }>
  readonly jobs: ReadonlyArray<Named>
}

export const checkContract = (name: string, { version = 0, calls, topics, actors, jobs }: Members): void => {
  checkName("contract", name)
  if (!Number.isSafeInteger(version) || version < 0) {
    throw new RangeError(`Contract "${name}": version must be a whole number from 0 up, such as 2.`)
  }
  for (const [key, call] of Object.entries(calls)) {
    checkName("call", key)
    if (call?._tag !== "Call" && call?._tag !== "StreamCall") {
      throw new TypeError(`Contract "${name}": make the call "${key}" with Call.make or Call.stream.`)
    }
  }
  const topicNames = new Set<string>()
  for (const topic of topics) {
    if (topic?._tag !== "Topic") throw new TypeError(`Contract "${name}": make each topic with Topic.make.`)
    if (topicNames.has(topic.name)) {
      throw new TypeError(`Contract "${name}" has two topics named "${topic.name}". Rename or remove one.`)
    }
    topicNames.add(topic.name)
  }
  // The methods of actors and of jobs both start with their name.
  const prefixes = new Set<string>()
  for (const exposed of actors) {
    if (exposed?._tag !== "Exposed") throw new TypeError(`Contract "${name}": list each actor with Actor.expose.`)
    if (prefixes.has(exposed.actor.name)) {
      throw new TypeError(`Contract "${name}" has two actors named "${exposed.actor.name}". Rename or remove one.`)
    }
    prefixes.add(exposed.actor.name)
  }
  for (const job of jobs) {
    if (job?._tag !== "Job") throw new TypeError(`Contract "${name}": make each job with Job.make.`)
    if (prefixes.has(job.name)) {
      throw new TypeError(`Contract "${name}" has a job and another job or actor named "${job.name}". Rename one.`)
    }
    prefixes.add(job.name)
  }
}

export const checkTopic = (name: string, size: number, ttlMillis: number, slow: string): void => {
  checkName("topic", name)
  if (!Number.isSafeInteger(size) || size < 0) {
    throw new RangeError(`Topic "${name}": history.size must be a whole number from 0 up, not ${size}.`)
  }
  if (!(ttlMillis > 0)) {
    throw new RangeError(
      `Topic "${name}": history.ttl must be a duration above zero, such as "2 minutes". To keep no events, set history.size to 0.`
    )
  }
  if (!["catchUp", "latest", "close"].includes(slow)) {
    throw new RangeError(`Topic "${name}": slow must be "catchUp", "latest" or "close", not ${JSON.stringify(slow)}.`)
  }
}

export const checkActor = (name: string, messages: Readonly<Record<string, Tagged>>, views: object): void => {
  checkName("actor", name)
  for (const [key, call] of Object.entries(messages)) {
    checkName("message", key)
    if (call?._tag !== "Call") throw new TypeError(`Actor "${name}": make the message "${key}" with Call.make.`)
  }
  for (const view of Object.keys(views)) checkName("view", view)
}

export const checkCaller = <Fields>(actor: string, caller: SchemaCodec<Fields>): void => {
  const ast = caller.effectCodec?.astFor("decode")
  const hasId = ast?._tag === "Objects" && ast.propertySignatures.some(({ name }) => name === "id")
  if (!mayEncodeToObject(caller) || hasId) {
    throw new TypeError(
      `Actor "${actor}": caller must be the schema of an object, without the id that weft adds to it.`
    )
  }
}

/** `known` is the actor's messages or views, and `names` are those of them that a contract exposes. */
export const checkExposed = (actor: string, kind: string, names: ReadonlyArray<string>, known: object): void => {
  const unknown = names.find((name) => !Object.hasOwn(known, name))
  if (unknown !== undefined) throw new TypeError(`Actor "${actor}" has no ${kind} "${unknown}" to expose.`)
}

export const checkCallInput = <Input>(input: SchemaCodec<Input> | undefined): void => {
  if (input !== undefined && !mayEncodeToObject(input)) {
    throw new TypeError("A call's input must encode to an object. Wrap it, as in Schema.Struct({ value: ... }).")
  }
}

/** Returns false only if the schema is known to encode some value to something other than a JSON object. */
const mayEncodeToObject = <A>({ effectCodec }: SchemaCodec<A>): boolean => {
  const ast = effectCodec?.astFor("decode")
  return ast === undefined || isObject(SchemaAST.toEncoded(ast))
}

// A suspended schema may refer to one that is not defined yet, so it is assumed to be an object.
const isObject = (ast: SchemaAST.AST): boolean =>
  ast._tag === "Union" ? ast.types.every(isObject) : ast._tag === "Objects" || ast._tag === "Suspend"
