import * as Yaml from "effect/encoding/Yaml"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { expect, it } from "vitest"
import { AsyncApi, Call, Contract } from "weft"
import { readMembers } from "./members.ts"
import { parse } from "./parse.ts"

const document = AsyncApi.make(Contract.make("café", { calls: { Say: Call.make({ output: Schema.Literal("🧵") }) } }))
const text = JSON.stringify(document, null, 2)
const utf16 = (text: string) => Buffer.from(text, "utf16le")

it.each([
  ["on one line", Buffer.from(JSON.stringify(document))],
  [
    "with tabs, CRLF and blank lines",
    Buffer.from(`\r\n${JSON.stringify(document, null, "\t").replaceAll("\n", "\r\n")}\r\n`)
  ],
  ["with a byte-order mark", Buffer.from(`\ufeff${text}`)],
  ["by Windows PowerShell", utf16(`\ufeff${text.replaceAll("\n", "\r\n")}\r\n`)],
  ["as big-endian UTF-16", utf16(`\ufeff${text}`).swap16()],
  ["as UTF-16 without a mark", utf16(text)],
  ["as YAML", Buffer.from(Result.getOrThrow(Yaml.stringify(document)))],
  ["as the answer to rpc.discover", Buffer.from(JSON.stringify({ jsonrpc: "2.0", id: 1, result: document }))]
])("reads a document that was saved %s", (_, bytes) => {
  expect(readMembers(parse(bytes)).document).toEqual(document)
})

it.each([
  [" \n", "It is empty"],
  [text.slice(0, 200), "not valid JSON"],
  ["<!doctype html>", "HTML"],
  [Buffer.from(text, "latin1"), "Save it as UTF-8"],
  [`// Saved today\n${text}`, "a comment or a code fence"],
  ["```json\n{}\n```", "a comment or a code fence"],
  ["a: [", "neither JSON nor YAML"],
  ["null", "not an AsyncAPI document"],
  ['{"asyncapi":"2.6.0"}', "not of AsyncAPI 3"],
  ['{"asyncapi":"3.0.0"}', "no operations"],
  ['{"asyncapi":"3.0.0","operations":{"send":{}}}', "no weft contract"],
  ['{"asyncapi":"3.0.0","operations":{"send":{"$ref":"#/operations/send"}}}', "refers to nothing"],
  [text.replaceAll("x-weft", "x-other"), "lost its x-weft"]
])("refuses unreadable input (%#)", (input, message) => {
  expect(() => readMembers(parse(Buffer.from(input)))).toThrow(message)
})
