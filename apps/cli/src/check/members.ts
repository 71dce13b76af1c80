// Lists the members of a contract from its AsyncAPI document. docs/wire.md describes the `x-weft` fields read here.
import * as Predicate from "effect/Predicate"
import { type Fields, fieldsOf } from "../client/json.ts"
import { resolve } from "./references.ts"
import { Unreadable } from "./Unreadable.ts"

export interface Described {
  /** The whole document, in which references are looked up. */
  readonly document: Fields
  /** The `x-weft` of each member, under a label such as `call Say`. A call and a stream call have the same label. */
  readonly members: ReadonlyMap<string, Fields>
}

const NOT_WEFTS = 'Make it with AsyncApi.make or "weft describe URL --asyncapi".'

/** Throws `Unreadable` unless the JSON is a contract's document, or the answer to `rpc.discover` that holds one. */
export const readMembers = (json: unknown): Described => {
  const document = fieldsOf(fieldsOf(json).jsonrpc === "2.0" ? fieldsOf(json).result : json)
  const fail = (problem: string): never => {
    throw new Unreadable({ message: `${problem} ${NOT_WEFTS}` })
  }
  if (typeof document.asyncapi !== "string") fail("It is not an AsyncAPI document.")
  if (!String(document.asyncapi).startsWith("3.")) fail("It is not of AsyncAPI 3.")
  const operations = resolve(document, document.operations) ?? fail("It has no operations.")
  const members = new Map<string, Fields>()
  for (const [key, given] of Object.entries(operations)) {
    const operation = resolve(document, given) ?? fail(`Its operation "${key}" is no object, or refers to nothing.`)
    if (!("x-weft" in operation)) {
      // A tool may have dropped the extensions. The member would then seem to be missing, and pass unchecked.
      if (/^(call\.[^.]+|topic\.[^.]+|(actor|view)\.[^.]+\.[^.]+|job\.[^.]+\.start)$/.test(key)) {
        fail(`Its operation "${key}" has lost its x-weft.`)
      }
      continue
    }
    const member = resolve(document, operation["x-weft"]) ?? {}
    const { kind, name, actor } = member
    if (!Predicate.isString(kind) || !Predicate.isString(name)) fail(`The x-weft of "${key}" has no kind or no name.`)
    const label = `${kind === "stream" ? "call" : String(kind)} ${Predicate.isString(actor) ? `${actor}.` : ""}${String(name)}`
    if (members.has(label)) fail(`It describes ${label} twice.`)
    members.set(label, member)
  }
  if (members.size === 0 && !("x-weft" in document || "rpc.hello" in operations)) fail("It describes no weft contract.")
  return { document, members }
}
