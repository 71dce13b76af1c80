// Turns the bytes of a saved document into JSON, whichever editor or shell saved it.
import * as Yaml from "effect/encoding/Yaml"
import * as Result from "effect/Result"
import { messageOf } from "../Failure.ts"
import { Unreadable } from "./Unreadable.ts"

/** A document starts with an ASCII character, so without a byte-order mark, a zero byte gives UTF-16 away. */
const encodingOf = ([first, second]: Uint8Array): string => {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le"
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8"
}

const decode = (bytes: Uint8Array): string => {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes)
    if (!text.includes("\0")) return text
  } catch {
    // Reported below.
  }
  throw new Unreadable({ message: "It is not text in UTF-8 or UTF-16. Save it as UTF-8." })
}

/** Reads JSON or YAML. Throws `Unreadable`. */
export const parse = (bytes: Uint8Array): unknown => {
  // A tool may have added a byte-order mark to text that had one.
  const text = decode(bytes).replace(/^\ufeff+/, "")
  const [first] = text.trim()
  if (first === undefined) throw new Unreadable({ message: "It is empty. Check the command that wrote it." })
  if (first === "<")
    throw new Unreadable({ message: "It is HTML or XML. Name the document itself, not a page about it." })
  if (first === "/" || first === "`") {
    throw new Unreadable({
      message: "It starts with a comment or a code fence, which JSON does not allow. Remove that."
    })
  }
  const isJson = first === "{" || first === "["
  const parsed: Result.Result<unknown, unknown> = isJson
    ? Result.try((): unknown => JSON.parse(text))
    : Yaml.parse(text)
  if (Result.isSuccess(parsed)) return parsed.success
  const problem = messageOf(parsed.failure).replace(/\.$/, "")
  throw new Unreadable({ message: `It is ${isJson ? "not valid JSON" : "neither JSON nor YAML"}: ${problem}.` })
}
