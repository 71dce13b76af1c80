// Reads a conversation, and says whether a message still means what the recorded one did. wire-1.txt gives the notation.

export interface Step {
  readonly line: number
  readonly who: string
  readonly verb: string
  readonly rest: string
}

export const stepsOf = (text: string): Array<Step> =>
  text.split("\n").flatMap((source, index) => {
    if (source === "" || source.startsWith("#")) return []
    const [, who, verb, rest] = /^(\w+) +(\S+) ?(.*)$/.exec(source)!
    return [{ line: index + 1, who, verb, rest }]
  })

const PLACEHOLDER = /^<\w+( \d+)?>$/
/** Beside a recorded message, one of these would change its meaning. */
const TELLING = ["id", "method", "result", "error", "reset"]
const KINDS: Record<string, string> = {
  epoch: "epoch",
  connection: "connection",
  id: "connection",
  ref: "ref",
  tag: "tag"
}

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null
const lengthOf = (value: unknown) => (Array.isArray(value) ? value.length : undefined)

/** The values that placeholders have stood for so far. */
export class Bindings {
  private readonly values = new Map<string, string>()

  fill(text: string): string {
    return text.replace(/<\w+ \d+>/g, (name) => this.values.get(name) ?? name)
  }

  /** Gives the path of the first difference that would matter to a client, if there is one. */
  compare(recorded: unknown, actual: unknown, path = "$"): string | undefined {
    if (typeof recorded === "string" && PLACEHOLDER.test(recorded))
      return this.bind(recorded, actual) ? undefined : path
    if (!isObject(recorded) || !isObject(actual)) return recorded === actual ? undefined : path
    if (lengthOf(recorded) !== lengthOf(actual)) return path
    // The answers of a batch may come in any order.
    const given = path === "$" && Array.isArray(actual) ? actual.toSorted((a, b) => a.id - b.id) : actual
    const added = TELLING.find((name) => name in actual && !(name in recorded))
    if (added !== undefined && /^\$(\.\d+|\.params)?$/.test(path)) return `${path}.${added}`
    for (const [name, value] of Object.entries(recorded)) {
      const other: unknown = Reflect.get(given, name)
      // The message of a declared error is its tag.
      const isProse = name === "message" && path.includes(".error") && recorded.code !== 1
      const isReason = name === "reason" && "code" in recorded
      if ((isProse || isReason) && typeof other === "string") continue
      const difference = this.compare(value, other, `${path}.${name}`)
      if (difference !== undefined) return difference
    }
    return undefined
  }

  /** The message as text, with placeholders for what differs from run to run. */
  record(message: unknown): string {
    return JSON.stringify(message, (field, value: unknown) => {
      // Revisions may skip, so a later server may count differently.
      if (["retryAfterMillis", "revision", "base"].includes(field)) return "<number>"
      if (typeof value !== "string") return value
      const known = [...this.values].find(([, bound]) => bound === value)
      if (known !== undefined || !Object.hasOwn(KINDS, field) || value.length < 8) return known?.[0] ?? value
      const name = `<${KINDS[field]} ${this.values.size + 1}>`
      this.values.set(name, value)
      return name
    })
  }

  private bind(name: string, actual: unknown): boolean {
    if (name === "<number>") return typeof actual === "number"
    if (typeof actual !== "string") return false
    if (!this.values.has(name)) this.values.set(name, actual)
    return this.values.get(name) === actual
  }
}
