import * as fc from "fast-check"
import { expect, it } from "vitest"
import { rawFrame } from "../../../../../test/support/rawFrames.ts"
import { Reader } from "./Reader.ts"
import { resolveRules } from "./rules.ts"

const payload = fc.nat(300).map((length) => "é".repeat(length / 2))
const message = fc.oneof(
  fc.tuple(fc.constantFrom(0x81, 0x82), payload).map(([first, text]) => rawFrame(first, text, true)),
  payload.map((text) =>
    Buffer.concat([rawFrame(0x02, text, true), rawFrame(0x89, "ping", true), rawFrame(0x80, text, true)])
  )
)
/** How many bytes arrive, and how many items are then read before the buffer is wanted back. */
const step = fc.tuple(fc.integer({ min: 1, max: 700 }), fc.nat(6))

it("reads borrowed bytes as it does its own, and keeps no view of them", () => {
  const property = fc.property(
    fc.array(message, { minLength: 1 }),
    fc.array(step, { minLength: 1 }),
    (messages, steps) => {
      const wire = Buffer.concat(messages)
      const [owner, borrower] = [0, 1].map(() => ({
        reader: new Reader("server", resolveRules({}), false),
        items: [] as Array<unknown>
      }))
      const read = (count: number): void => {
        for (const { reader, items } of [owner, borrower]) {
          for (let left = count, item; left-- > 0 && (item = reader.read(true)) !== undefined;) items.push(item)
        }
      }
      const lent = Buffer.alloc(1024)
      for (let at = 0, index = 0; at < wire.length; index++) {
        const [size, count] = steps[index % steps.length]
        const bytes = wire.subarray(at, (at += size))
        owner.reader.push(Buffer.from(bytes))
        borrower.reader.borrow(lent, bytes.copy(lent))
        read(count)
        borrower.reader.giveBack()
        lent.fill(0xff)
      }
      read(Infinity)
      expect(owner.items.length).toBeGreaterThanOrEqual(messages.length)
      expect(borrower.items).toEqual(owner.items)
    }
  )
  fc.assert(property, { seed: 1, numRuns: 300 })
})
