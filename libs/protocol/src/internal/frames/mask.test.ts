import { expect, it } from "vitest"
import { applyMask } from "./mask.ts"

const KEY = Buffer.from([0x9e, 0x37, 0x79, 0xb9])

it.each([0, 3, 64, 255, 511, 512, 543, 4099, 70_000])(
  "masks %i bytes at any alignment and phase, and no others",
  (size) => {
    for (let start = 0; start < 9; start++) {
      for (let phase = 0; phase < 4; phase++) {
        const bytes = Buffer.alloc(size + 300, "abcdefg").subarray(phase)
        const expected = Uint8Array.from(bytes, (byte, at) =>
          at >= start && at < start + size ? byte ^ KEY[(at - start + phase) % 4] : byte
        )
        applyMask(bytes, start, start + size, KEY.readInt32LE(), phase)
        expect(bytes.equals(expected), `from ${start} in phase ${phase}`).toBe(true)
      }
    }
  }
)
