// Writes the start of a JSON value. `JSON.stringify` would write all of it, and a state may have many megabytes.
import { clip } from "#runtime"

/** Returns the value as `JSON.stringify` would write it with this indent, or its first `maxLength` characters. */
export const preview = (value: unknown, maxLength: number, indent = ""): { json: string; isCut: boolean } => {
  let json = ""
  const write = (item: unknown, margin: string): void => {
    if (typeof item === "string") return void (json += JSON.stringify(item.slice(0, maxLength)))
    if (typeof item !== "object" || item === null) return void (json += JSON.stringify(item ?? null))
    const isList = Array.isArray(item)
    const inner = margin + indent
    let separator = ""
    json += isList ? "[" : "{"
    for (const name of isList ? item.keys() : Object.keys(item)) {
      // Each level adds a character, so this bounds the depth too.
      if (json.length > maxLength) return
      json += separator + inner
      separator = ","
      if (!isList) json += `${JSON.stringify(String(name).slice(0, maxLength))}:${indent && " "}`
      write(Reflect.get(item, name), inner)
    }
    json += (separator && margin) + (isList ? "]" : "}")
  }
  write(value, indent && "\n")
  return { json: clip(json, maxLength), isCut: json.length > maxLength }
}
