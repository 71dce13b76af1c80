// Works out whether every value that one side can send is accepted by the other, and if not, where they differ. It
// passes only what it can show. Where it can show neither that nor the opposite, its verdict is `unknown`.
import { type Finding, passes, type Verdict, within } from "../Finding.ts"
import { areAlike, haveOtherTags, mayOverlap, nameOf, splitIntoCases, tagsOf } from "./alternatives.ts"
import * as Constraints from "./constraints.ts"
import { OPAQUE } from "./SchemaGraph.ts"
import { type Alternative, literalOf, MAX_DEPTH, TooComplex, type Type, typeOf } from "./Type.ts"

export type Side = "OLD" | "NEW"

/** The most pairs of alternatives that are compared for one schema. */
const MAX_STEPS = 200_000
/** The most findings for one schema. A part that is used in many places would otherwise multiply them without end. */
const MAX_FINDINGS = 200
/** By how many fields an object is split into cases. */
const MAX_SPLITS = 3
/** The widest range of integers that is compared one by one with literals. */
const MAX_LISTED_INTEGERS = 256

const UNITS: Record<string, string> = { number: "", string: " characters", array: " items", object: " fields" }
const ORDER: Record<Verdict, number> = { breaks: 0, unknown: 1, note: 2 }

const found = (verdict: Verdict, text: string, place = ""): Finding => ({ verdict, place, text })

const placeOf = (name: string): string =>
  /^[\p{L}_$][\p{L}\d_$]*$/u.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`

const either = new Intl.ListFormat("en-GB", { type: "disjunction" })

/** Compares the type that `sender` sends with the one that the other side accepts. */
export const compareTypes = (sender: Side, sent: Type, accepted: Type): Array<Finding> => {
  try {
    return new Comparison(sender).types(sent, accepted)
  } catch (error) {
    if (error instanceof TooComplex) return [found("unknown", "It has changed, and is too complex to compare.")]
    throw error
  }
}

class Comparison {
  readonly #sender: Side
  readonly #receiver: Side
  readonly #results = new Map<string, Array<Finding>>()
  /** The pairs that pass, or are taken to while they are being compared, in the order in which they were begun. */
  readonly #passing: Array<string> = []
  #steps = 0
  #depth = 0

  constructor(sender: Side) {
    this.#sender = sender
    this.#receiver = sender === "OLD" ? "NEW" : "OLD"
  }

  /**
   * A pair that is met again inside itself is taken to pass, which is how recursive schemas come to an end. If it then
   * fails, the pairs that passed meanwhile may have relied on it, and are forgotten.
   */
  types(sent: Type, accepted: Type): Array<Finding> {
    if (sent.key === accepted.key) return []
    const pair = `${sent.key} in ${accepted.key}`
    const known = this.#results.get(pair)
    if (known !== undefined) return known
    if (++this.#depth > MAX_DEPTH) throw new TooComplex()
    const start = this.#passing.push(pair) - 1
    this.#results.set(pair, [])
    const distinct = new Map(this.#unions(sent, accepted).map((finding) => [finding.place + finding.text, finding]))
    const findings = [...distinct.values()]
      .toSorted((a, b) => ORDER[a.verdict] - ORDER[b.verdict])
      .slice(0, MAX_FINDINGS)
    if (!passes(findings)) for (const assumed of this.#passing.splice(start)) this.#results.delete(assumed)
    this.#results.set(pair, findings)
    this.#depth--
    return findings
  }

  #unions(sent: Type, accepted: Type): Array<Finding> {
    const refused = new Set<string>()
    const isUnion = sent.alternatives.filter(({ kind }) => kind === "object").length > 1
    const findings = sent.alternatives.flatMap((one) => {
      const own = this.#inUnion(one, accepted.alternatives, refused)
      return isUnion && tagsOf(one).size > 0 ? within(`(${[...tagsOf(one).values()].join(", ")})`, own) : own
    })
    if (refused.size > 0) findings.unshift(this.#refusal(either.format(refused)))
    if (passes(findings)) return findings
    for (const [side, { alternatives }] of [
      [this.#sender, sent],
      [this.#receiver, accepted]
    ] as const) {
      const why = alternatives.map(Constraints.whyOpaque).find((reason) => reason !== undefined)
      if (why !== undefined) return [found("unknown", `It has changed, and ${side} does not show its values: ${why}.`)]
    }
    return findings
  }

  /** Finds the alternative that accepts `sent`. If none comes near, `sent` is named in `refused`. */
  #inUnion(sent: Alternative, union: ReadonlyArray<Alternative>, refused: Set<string>): Array<Finding> {
    const alike = union.filter((one) => areAlike(sent, one) && !haveOtherTags(sent, one))
    const results = alike.map((one) => this.#alternatives(sent, one))
    const overlapping = alike.length > 1 ? alike.filter((one) => mayOverlap(sent, one)) : alike
    const passed = results.findIndex(passes)
    if (passed >= 0) {
      if (!alike[passed].isExclusive || overlapping.length < 2) return results[passed]
      return [
        found("unknown", `${nameOf(sent)} may match several members of a oneOf, which ${this.#receiver} refuses.`)
      ]
    }
    const integers = listIntegers(sent)
    if (integers !== undefined && alike.length > 0 && alike.every(({ literal }) => literal !== undefined)) {
      return integers.flatMap((one) => this.#inUnion(one, union, refused))
    }
    if (overlapping.length === 1 && overlapping[0].literal === undefined) return results[alike.indexOf(overlapping[0])]
    if (overlapping.every(({ literal }) => literal !== undefined) && sent.literal === undefined) {
      refused.add(overlapping.length === 0 ? nameOf(sent) : `any ${sent.kind}`)
      return []
    }
    if (overlapping.length === 0) {
      refused.add(nameOf(sent))
      return []
    }
    if (sent.literal !== undefined)
      return results.find((own) => own.every(({ verdict }) => verdict !== "breaks")) ?? results[0]
    const cases = (sent.cases?.size ?? 0) < MAX_SPLITS ? splitIntoCases(sent, overlapping) : []
    if (cases.length > 0) return cases.flatMap((one) => this.#inUnion(one, overlapping, refused))
    const text = `${this.#sender} may send ${nameOf(sent)}, and no single member of the union in ${this.#receiver} accepts all of those.`
    return [found("unknown", text)]
  }

  #refusal(what: string, place?: string): Finding {
    return found("breaks", `${this.#sender} may send ${what}, which ${this.#receiver} does not accept.`, place)
  }

  /** Compares two alternatives of the same kind. */
  #alternatives(sent: Alternative, accepted: Alternative): Array<Finding> {
    if (++this.#steps > MAX_STEPS) throw new TooComplex()
    if (accepted.literal !== undefined && sent.literal === undefined) return [this.#refusal(nameOf(sent))]
    const rules = this.#rules(sent, accepted)
    if (sent.kind === "number") return [...this.#numbers(sent, accepted), ...rules]
    if (sent.kind === "null" || sent.kind === "boolean") return rules
    if (sent.kind !== "string" && accepted.literal !== undefined) return rules
    if (sent.kind !== "string" && sent.literal !== undefined) {
      return [found("unknown", `${this.#sender} sends ${sent.literal}, which is not compared with a schema.`)]
    }
    const sizes = this.#ranges(sent, Constraints.allowedSizes(accepted))
    if (sent.kind === "object")
      return [...this.#fields(sent, accepted), ...this.#otherFields(sent, accepted), ...sizes, ...rules]
    if (sent.kind === "array") return [...sizes, ...this.#items(sent, accepted), ...rules]
    const [sentContent, content] = [sent, accepted].map((one) => typeOf(Constraints.schemasOf(one, "contentSchema")))
    return [...sizes, ...rules, ...within("(parsed)", this.types(sentContent, content))]
  }

  #rules(sent: Alternative, accepted: Alternative): Array<Finding> {
    const own = Constraints.rulesOf(sent)
    return Constraints.rulesOf(accepted).flatMap(({ keyword, key, text, value }) => {
      if (keyword !== OPAQUE && own.some((rule) => rule.key === key)) return []
      if (keyword === "pattern" && sent.literal !== undefined) {
        return Constraints.matches(String(value), JSON.parse(sent.literal) as string)
          ? []
          : [this.#refusal(sent.literal)]
      }
      if (keyword === "uniqueItems" && Constraints.sentRange(sent).max <= 1) return []
      const requires = `${this.#receiver} requires ${text}`
      if (own.length === 0 && (keyword === "pattern" || keyword === "uniqueItems")) {
        return [found("breaks", `${requires}, and ${this.#sender} does not.`)]
      }
      return [
        found("unknown", `${requires}. The documents do not show whether all that ${this.#sender} sends meets that.`)
      ]
    })
  }

  #numbers(sent: Alternative, accepted: Alternative): Array<Finding> {
    if (Constraints.needsInteger(accepted) && !Constraints.isInteger(sent))
      return [this.#refusal(sent.literal ?? "a fraction")]
    const steps = sent.literal === undefined ? Constraints.numbersOf(sent, "multipleOf") : [Number(sent.literal)]
    if (sent.literal === undefined && Constraints.isInteger(sent)) steps.push(1)
    const unmet = Constraints.numbersOf(accepted, "multipleOf").filter(
      (of) => !steps.some((step) => Number.isInteger(step / of))
    )
    return [
      ...this.#ranges(sent, Constraints.allowedNumbers(accepted)),
      ...unmet.map((of) => this.#refusal(sent.literal ?? `a number that is no multiple of ${of}`))
    ]
  }

  #ranges(sent: Alternative, { min, max, excludesMin, excludesMax }: Constraints.Range): Array<Finding> {
    const own = Constraints.sentRange(sent)
    const unit = UNITS[sent.kind]
    const outside: Array<string> = []
    if (own.min < min || (own.min === min && excludesMin && !own.excludesMin && Number.isFinite(min))) {
      outside.push(excludesMin ? `${min} or less` : `${unit ? "fewer" : "less"} than ${min}${unit}`)
    }
    if (own.max > max || (own.max === max && excludesMax && !own.excludesMax && Number.isFinite(max))) {
      outside.push(excludesMax ? `${max} or more` : `more than ${max}${unit}`)
    }
    return outside.map((what) => this.#refusal(sent.literal ?? what))
  }

  #items(sent: Alternative, accepted: Alternative): Array<Finding> {
    const rest = Math.max(Constraints.tupleLength(sent), Constraints.tupleLength(accepted))
    const length = Math.min(rest + 1, Constraints.sentRange(sent).max, Constraints.allowedSizes(accepted).max)
    return Array.from({ length }, (_, index) =>
      within(
        index < rest ? `[${index}]` : "[]",
        this.types(Constraints.itemType(sent, index), Constraints.itemType(accepted, index))
      )
    ).flat()
  }

  #fields(sent: Alternative, accepted: Alternative): Array<Finding> {
    const [sentNames, acceptedNames] = [sent, accepted].map(Constraints.declaredFields)
    const [alwaysSent, required] = [sent, accepted].map(Constraints.requiredFields)
    const keys = typeOf(Constraints.schemasOf(accepted, "propertyNames"))
    return [...new Set([...sentNames, ...acceptedNames])].toSorted().flatMap((name) => {
      const findings: Array<Finding> = []
      const isSent = Constraints.sendsField(sent, name)
      if (required.has(name) && !alwaysSent.has(name)) {
        const how = isSent ? "may leave it out" : "does not send it"
        findings.push(found("breaks", `${this.#receiver} requires this field, and ${this.#sender} ${how}.`))
      } else if (!isSent && this.#sender === "NEW")
        findings.push(found("note", "NEW no longer sends this optional field."))
      if (isSent) {
        const [sentType, acceptedType] = [sent, accepted].map((one) => Constraints.fieldType(one, name))
        const key = JSON.stringify(name)
        const isKnown = acceptedNames.has(name)
        if (!isKnown && acceptedType.alternatives.length === 0) findings.push(this.#refusal("this field"))
        else findings.push(...this.types(sentType, acceptedType))
        if (keys.key !== "" && sentNames.has(name))
          findings.push(...this.types({ key, alternatives: [literalOf(key)] }, keys))
        if (this.#sender === "OLD" && passes(findings) && !Constraints.sendsField(accepted, name)) {
          findings.push(found("note", "NEW ignores this field, which OLD may send."))
        }
      }
      return within(placeOf(name), findings)
    })
  }

  /** Compares the fields that have no fixed names, as in a record. */
  #otherFields(sent: Alternative, accepted: Alternative): Array<Finding> {
    const [sentPatterns, acceptedPatterns] = [sent, accepted].map(Constraints.keyPatterns)
    const groups = Constraints.sendsOtherFields(sent) ? [...sentPatterns, undefined] : sentPatterns
    if (groups.length === 0) return []
    if (acceptedPatterns.length > 0 && JSON.stringify(acceptedPatterns) !== JSON.stringify(sentPatterns)) {
      return [found("unknown", "The patterns of its keys have changed.")]
    }
    const [names, keys] = [sent, accepted].map((one) => typeOf(Constraints.schemasOf(one, "propertyNames")))
    const sentKeys = {
      key: `${names.key} as keys`,
      alternatives: names.alternatives.filter(({ kind }) => kind === "string")
    }
    const values = groups.flatMap((pattern) =>
      this.types(Constraints.otherFieldsType(sent, pattern), Constraints.otherFieldsType(accepted, pattern))
    )
    return [...within("[*]", values), ...within("(keys)", this.types(sentKeys, keys))]
  }
}

/** Each value of a narrow range of integers. */
const listIntegers = (sent: Alternative): Array<Alternative> | undefined => {
  if (sent.kind !== "number" || sent.literal !== undefined || !Constraints.isInteger(sent)) return undefined
  const { min, max } = Constraints.sentRange(sent)
  if (max - min >= MAX_LISTED_INTEGERS) return undefined
  return Array.from({ length: max - min + 1 }, (_, index) => literalOf(`${min + index}`, sent.nodes))
}
