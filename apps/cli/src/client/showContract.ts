// Formats an AsyncAPI document as a short listing, with its schemas written as TypeScript types.
import * as Duration from "effect/Duration"
import { type Fields, fieldsOf, listOf, showJson, textOf } from "./json.ts"

// Limits on one type. Schemas can refer to each other many times, so a small document could expand to a huge listing.
const MAX_PARTS = 2000
const MAX_DEPTH = 24

const showType = (schemas: Fields, root: unknown): string => {
  let parts = 0
  const show = (json: unknown, path: ReadonlyArray<unknown>): string => {
    if (++parts > MAX_PARTS || path.length > MAX_DEPTH) return "…"
    const schema = fieldsOf(json)
    const inner = (child: unknown): string => show(child, [...path, json])
    if (typeof schema.$ref === "string") {
      const name = schema.$ref.replace(/.*\//, "")
      return path.includes(schemas[name]) ? name : inner(schemas[name])
    }
    if ("const" in schema) return showJson(schema.const)
    if (schema.enum)
      return listOf(schema.enum)
        .map((value) => showJson(value))
        .join(" | ")
    const choices = schema.anyOf ?? schema.oneOf
    if (choices) return [...new Set(listOf(choices).map(inner))].join(" | ")
    if (Array.isArray(schema.type)) return schema.type.map((type: unknown) => inner({ ...schema, type })).join(" | ")
    if (schema.type === "array") {
      if (!Array.isArray(schema.items)) return `Array<${inner(schema.items)}>`
      const rest = schema.additionalItems ? [`...Array<${inner(schema.additionalItems)}>`] : []
      return `[${[...schema.items.map(inner), ...rest].join(", ")}]`
    }
    if (schema.type === "object") {
      const fields = Object.entries(fieldsOf(schema.properties)).map(
        ([name, field]) => `${name}${listOf(schema.required).includes(name) ? "" : "?"}: ${inner(field)}`
      )
      if (typeof schema.additionalProperties === "object")
        fields.push(`[key: string]: ${inner(schema.additionalProperties)}`)
      return fields.length === 0 ? "{}" : `{ ${fields.join(", ")} }`
    }
    if (schema.type) return textOf(schema.type)
    return schema.allOf ? listOf(schema.allOf).map(inner).join(" & ") : "unknown"
  }
  return show(root, [])
}

const headings = {
  call: "Calls",
  stream: "Stream calls",
  message: "Actor messages",
  view: "Views",
  topic: "Topics",
  job: "Jobs"
}

const showMember = (schemas: Fields, { title, description, "x-weft": block }: Fields): Array<string> => {
  const member = fieldsOf(block)
  const row = (label: string, text: string): string => `    ${label.padEnd(9)}${text}`
  const name = member.kind === "job" ? `${textOf(member.name)} (.start, .follow, .cancel)` : textOf(title)
  const lines = [`  ${name}${member.idempotent ? " (idempotent)" : ""}`]
  if (description) lines.push(`    ${textOf(description).replaceAll("\n", "\n    ")}`)
  for (const part of ["input", "output", "item", "result", "error", "value", "event", "presence"]) {
    if (member[part]) lines.push(row(part, showType(schemas, member[part])))
  }
  if (member.presenceInput) lines.push(row("track", showType(schemas, member.presenceInput)))
  const { size, ttlMillis } = fieldsOf(member.history)
  const ttl = typeof ttlMillis === "number" ? `, for ${Duration.format(Duration.millis(ttlMillis))}` : ""
  if (size) lines.push(row("history", `${textOf(size)} events${ttl}`))
  return lines
}

export const showContract = (document: Fields): string => {
  const { title, description } = fieldsOf(document.info)
  const schemas = fieldsOf(fieldsOf(document.components).schemas)
  const operations = Object.values(fieldsOf(document.operations)).map(fieldsOf)
  const sections = Object.entries(headings).flatMap(([kind, heading]) => {
    const members = operations.filter((operation) => fieldsOf(operation["x-weft"]).kind === kind)
    return members.length === 0 ? [] : ["", heading, ...members.flatMap((member) => showMember(schemas, member))]
  })
  const { version, minVersion } = fieldsOf(document["x-weft"])
  const versions = `${version ? `, version ${textOf(version)}` : ""}${minVersion ? ` (clients need ${textOf(minVersion)} or later)` : ""}`
  return [textOf(title) + versions, ...(description ? [textOf(description)] : []), ...sections].join("\n")
}
