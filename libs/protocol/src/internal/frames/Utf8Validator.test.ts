import { expect, it } from "@effect/vitest"
import * as fc from "fast-check"
import { Utf8Validator } from "./Utf8Validator.ts"

const byDecoder = (bytes) => {
  const decoder = new TextDecoder("utf-8", { fatal: true })
  let offset = 0
  try {
    for (; offset < bytes.length; offset++) decoder.decode(bytes.subarray(offset, offset + 1), { stream: true })
    decoder.decode()
    return { valid: true, offset }
  } catch {
    return { valid: false, offset }
  }
}

it("agrees with TextDecoder on validity and on the first bad byte, however the text is split", () => {
  const edges = fc.constantFrom(0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xe0, 0xed, 0xf0, 0xf4, 0xf5)
  const property = fc.property(
    fc.string({ unit: "binary", minLength: 1, maxLength: 80, size: "max" }),
    fc.array(fc.tuple(fc.nat(), edges), { maxLength: 2 }),
    fc.nat(),
    (text, damage, place) => {
      const bytes = Buffer.from(text)
      for (const [at, byte] of damage) bytes[at % bytes.length] = byte
      const cut = place % bytes.length
      const utf8 = new Utf8Validator()
      const valid = utf8.add(bytes.subarray(0, cut)) && utf8.add(bytes.subarray(cut)) && utf8.complete
      expect({ valid, offset: utf8.offset }).toEqual(byDecoder(bytes))
    }
  )
  fc.assert(property, { seed: 3, numRuns: 2000 })
})
