// Compares two documents of a contract, member by member, for a client of OLD that talks to a server of NEW.
import { type Fields, fieldsOf } from "../client/json.ts"
import { type Finding, type Verdict, within } from "./Finding.ts"
import type { Described } from "./members.ts"
import { compareTypes, type Side } from "./schemas/Comparison.ts"
import { canonical, OPAQUE, SchemaGraph, type SchemaNode } from "./schemas/SchemaGraph.ts"
import { excludedKinds, typeOf } from "./schemas/Type.ts"

/** One of a member's schemas: who sends its values, and what stands in for it in a member that declares none. */
interface Part {
  readonly name: string
  readonly sender: Side
  readonly sentByDefault: unknown
  readonly acceptedByDefault: unknown
}

const EMPTY_OBJECT = { type: "object", properties: {} }

const input: Part = {
  name: "input",
  sender: "OLD",
  sentByDefault: EMPTY_OBJECT,
  acceptedByDefault: { properties: {}, maxItems: 0 }
}
/** Without a schema, null is sent, and whatever comes is ignored. */
const result = (name: string): Part => ({
  name,
  sender: "NEW",
  sentByDefault: { type: "null" },
  acceptedByDefault: true
})
/** Without a schema, nothing is sent, and whatever comes is refused. */
const ifDeclared = (name: string): Part => ({ name, sender: "NEW", sentByDefault: false, acceptedByDefault: false })

const callParts = [input, result("output"), ifDeclared("error")]

const PARTS = new Map<unknown, ReadonlyArray<Part>>([
  ["call", callParts],
  ["stream", callParts],
  ["message", callParts],
  ["view", [ifDeclared("value")]],
  ["job", [input, ifDeclared("item"), result("result"), ifDeclared("error")]],
  [
    "topic",
    [
      ifDeclared("event"),
      // A client whose topic has no presence ignores the members. A presence that NEW drops is reported by itself.
      { name: "presence", sender: "NEW", sentByDefault: false, acceptedByDefault: true },
      { name: "presenceInput", sender: "OLD", sentByDefault: false, acceptedByDefault: true }
    ]
  ]
])

const schemaOf = (member: Fields, name: string): unknown =>
  member[name] ?? (name === "presenceInput" ? member.presence : undefined)

/** The changes to a topic after which a client of OLD may miss events that it would have got. */
const compareDelivery = (old: Fields, now: Fields): Array<string> => {
  const notes: Array<string> = []
  if (typeof old.slow === "string" && typeof now.slow === "string" && old.slow !== now.slow) {
    notes.push(
      `Its slow rule has changed from "${old.slow}" to "${now.slow}", so a client that falls behind may get other events.`
    )
  }
  for (const field of ["size", "ttlMillis"]) {
    // JSON has null in place of Infinity.
    const [before, after] = [old, now]
      .map(({ history }) => fieldsOf(history)[field])
      .map((n) => (n === null ? Infinity : n))
    if (typeof before === "number" && typeof after === "number" && after < before) {
      notes.push(
        `Its history.${field} has shrunk from ${before} to ${after}, so a client that comes back or falls behind may miss events.`
      )
    }
  }
  return notes
}

/** The changes to a member that its schemas do not show. */
const compareTraits = (old: Fields, now: Fields): Array<readonly [Verdict, string]> => {
  if (old.kind !== now.kind) {
    return [["breaks", now.kind === "stream" ? "It has become a stream call." : "It is no longer a stream call."]]
  }
  const changes: Array<readonly [Verdict, string]> = []
  if (old.idempotent === true && now.idempotent !== true) {
    changes.push(["breaks", "It is no longer idempotent, but OLD sends it again after a lost connection."])
  }
  if (old.concurrent !== true && now.concurrent === true) {
    changes.push(["note", "It has become concurrent, so later requests no longer wait for it."])
  }
  for (const [part, what] of Object.entries({ event: "events", presence: "presence", item: "items" })) {
    if (old[part] !== undefined && now[part] === undefined) changes.push(["breaks", `It no longer has ${what}.`])
  }
  if (old.event !== undefined && now.event !== undefined) {
    for (const text of compareDelivery(old, now)) changes.push(["note", text])
  }
  return changes
}

const compareHeads = (old: Fields, now: Fields): Array<Finding> => {
  const findings: Array<Finding> = []
  const [before, after] = [old, now].map(({ info }) => canonical(fieldsOf(info).title ?? null))
  if (before !== after)
    findings.push({ verdict: "note", place: "contract", text: `OLD is named ${before}, and NEW ${after}.` })
  const { version = 0 } = fieldsOf(old["x-weft"])
  const { minVersion } = fieldsOf(now["x-weft"])
  if (typeof version === "number" && typeof minVersion === "number" && version < minVersion) {
    const text = `NEW has minVersion ${minVersion}, so clients of OLD, which is version ${version}, stop as outdated.`
    findings.push({ verdict: "breaks", place: "contract", text })
  }
  return findings
}

/** Effect describes a struct without fields as "anything but null". As a whole schema, weft sends it as `{}`. */
const isEmptyStruct = (node: SchemaNode): boolean =>
  node.values.size + node.lists.size + node.tables.size === 0 &&
  node.schemas.size === 1 &&
  excludedKinds(node)?.join() === "null"

/** Returns every finding, in the order of the members' labels. Throws `Unreadable` for a schema that nests too deeply. */
export const compare = (old: Described, now: Described): Array<Finding> => {
  const graph = new SchemaGraph("x-weft" in old.document && "x-weft" in now.document)
  const emptyObject = graph.add({}, EMPTY_OBJECT)

  // Schemas can be compared only once all of them are in the graph, so this returns a function that does it.
  const preparePart = ({ name, sender, sentByDefault, acceptedByDefault }: Part, label: string) => {
    const [from, to] = sender === "OLD" ? [old, now] : [now, old]
    const [sentSchema, acceptedSchema] = [from, to].map(({ members }) => schemaOf(members.get(label)!, name))
    const sent = graph.add(from.document, sentSchema ?? sentByDefault)
    const accepted = graph.add(to.document, acceptedSchema ?? acceptedByDefault)
    return (): Array<Finding> => {
      const place = `${label}: ${name}`
      if (sent.id !== accepted.id) {
        return within(
          place,
          compareTypes(sender, typeOf([isEmptyStruct(sent) ? emptyObject : sent]), typeOf([accepted]))
        )
      }
      const why = sent.values.get(OPAQUE) as string | undefined
      return why === undefined ? [] : [{ verdict: "note", place, text: `A change would not show, because ${why}.` }]
    }
  }

  const prepareMember = (label: string): (() => Array<Finding>) => {
    const [before, after] = [old.members.get(label)!, now.members.get(label)]
    const about = (verdict: Verdict, text: string): Finding => ({ verdict, place: label, text })
    if (after === undefined) return () => [about("breaks", "NEW no longer has it.")]
    const parts = PARTS.get(before.kind)?.map((part) => preparePart(part, label))
    if (parts === undefined) return () => [about("unknown", "This release of weft does not know its kind.")]
    return () => [...compareTraits(before, after).map((change) => about(...change)), ...parts.flatMap((part) => part())]
  }

  const members = [...old.members.keys()].toSorted().map(prepareMember)
  graph.identify()
  return [...compareHeads(old.document, now.document), ...members.flatMap((member) => member())]
}
