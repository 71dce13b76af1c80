// Converts only the changed parts of a value, by following its Effect schema through lists, structs and records.
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import * as SchemaParser from "effect/SchemaParser"
import { itemFinder } from "./itemFinder.ts"
import { type Conversion, isObject, reuse } from "./reuse.ts"

type AST = SchemaAST.AST
type Fields = Record<string, unknown>

/** Converts a value, with the help of an earlier conversion by the same schema. Throws if the schema refuses the value. */
export type Updater = (input: unknown, earlier: Conversion) => unknown

export interface Direction {
  /** Makes the function that converts a whole value of a schema. That function throws if the schema refuses it. */
  readonly whole: (ast: AST) => (input: unknown) => unknown
  /** Which side of a conversion is the decoded value, which is the one that checks apply to. */
  readonly decoded: keyof Conversion
}

/** Returns the updater for a JSON codec's AST. */
export const updaterOf = (root: AST, direction: Direction): Updater => {
  const made = new Map<AST, Updater>()

  // Made at its first use, since a schema may refer to itself.
  const updater = (ast: AST): Updater => {
    let update: Updater | undefined
    return (input, earlier) => {
      if (Object.is(input, earlier.input) && input !== undefined) return earlier.output
      update ??= made.get(ast) ?? made.set(ast, make(ast)).get(ast)!
      return update(input, earlier)
    }
  }

  const make = (ast: AST): Updater => {
    const whole = direction.whole(ast)
    const inParts = partwise(ast)
    const check = ast.checks && SchemaParser.decodeUnknownSync(Schema.Unknown.check(...ast.checks))
    return (input, earlier) => {
      if (inParts === undefined || !haveSameKind(input, earlier.input)) {
        return reuse(earlier, { input, output: whole(input) })
      }
      const output = inParts(input, earlier)
      check?.({ input, output }[direction.decoded])
      return output
    }
  }

  /** Undefined for a schema whose parts cannot be converted one by one, such as a class or a transformation. */
  const partwise = (ast: AST): Updater | undefined => {
    if (ast.encoding !== undefined || ("encodingChecks" in ast && ast.encodingChecks !== undefined)) return undefined
    switch (ast._tag) {
      case "Suspend":
        return updater(ast.thunk())
      case "Union": {
        const others = ast.types.filter((member) => !isNullish(member))
        return others.length === 1 ? updater(others[0]) : undefined
      }
      case "Arrays":
        return ast.elements.length === 0 && ast.rest.length === 1 ? listUpdater(updater(ast.rest[0])) : undefined
      case "Objects": {
        const { propertySignatures: fields, indexSignatures: indexes } = ast
        if (indexes.length === 0) return fields.length > 0 ? structUpdater(fields.map(fieldOf)) : undefined
        const isRecord = fields.length === 0 && indexes.length === 1 && indexes[0].parameter === Schema.String.ast
        return isRecord ? recordUpdater(updater(indexes[0].type)) : undefined
      }
      default:
        return undefined
    }
  }

  const fieldOf = (field: SchemaAST.PropertySignature): Field => ({
    name: field.name as string,
    update: updater(field.type),
    convertAlone: direction.whole(new SchemaAST.Objects([field], []))
  })

  return updater(root)
}

const isNullish = (ast: AST): boolean =>
  ast._tag === "Null" || ast._tag === "Undefined" || (ast._tag === "Union" && ast.types.every(isNullish))

const haveSameKind = (a: unknown, b: unknown): boolean =>
  isObject(a) && isObject(b) && Object.getPrototypeOf(a) === Object.getPrototypeOf(b)

const listUpdater =
  (update: Updater): Updater =>
  (input, earlier) => {
    // The lists may be frozen. V8 copies a frozen list in a moment, but is slow to read it item by item.
    const [items, inputs, outputs] = [input, earlier.input, earlier.output].map((list) => [...(list as Array<unknown>)])
    let [start, end, oldEnd] = [0, items.length, inputs.length]
    while (start < end && start < oldEnd && Object.is(items[start], inputs[start])) start++
    for (; start < end && start < oldEnd && Object.is(items[end - 1], inputs[oldEnd - 1]); oldEnd--) end--

    const find = itemFinder(inputs)
    const changed: Array<unknown> = []
    // An item that is new is most likely an edit of the one that stood behind its neighbour.
    for (let index = start, last = start - 1; index < end; index++) {
      const item = items[index]
      const found = last + 1 < oldEnd && inputs[last + 1] === item ? last + 1 : find(item)
      last = found < 0 ? last + 1 : found
      changed.push(found < 0 ? update(item, { input: inputs[last], output: outputs[last] }) : outputs[found])
    }
    return outputs.slice(0, start).concat(changed, outputs.slice(oldEnd))
  }

const own = (fields: unknown, key: string): unknown =>
  Object.hasOwn(fields as Fields, key) ? (fields as Fields)[key] : undefined

const partOf = ({ input, output }: Conversion, key: string): Conversion => ({
  input: own(input, key),
  output: own(output, key)
})

const recordUpdater =
  (update: Updater): Updater =>
  (input, earlier) =>
    Object.fromEntries(
      Object.entries(input as Fields).map(([key, value]) => [key, update(value, partOf(earlier, key))])
    )

interface Field {
  readonly name: string
  readonly update: Updater
  /** Converts a struct of this one field, which settles what a missing or undefined value becomes. */
  readonly convertAlone: (input: unknown) => unknown
}

const structUpdater =
  (fields: ReadonlyArray<Field>): Updater =>
  (input, earlier) =>
    Object.fromEntries(
      fields.flatMap(({ name, update, convertAlone }) => {
        const [value, before] = [own(input, name), partOf(earlier, name)]
        const isPresent = [value, before.input, before.output].every((part) => part !== undefined && part !== null)
        if (isPresent && (value === before.input || isObject(value))) return [[name, update(value, before)]]
        return Object.entries(convertAlone(input) as Fields)
      })
    )
