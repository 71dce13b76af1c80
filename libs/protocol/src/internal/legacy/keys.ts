// The challenge of a hixie-76 handshake (§4.1 and §5.2 of the draft). Each of two keys encodes a number: the key's
// digits, divided by its count of spaces. All its other characters are random filler.
import { createHash, randomInt } from "node:crypto"

const MAX_NUMBER = 2 ** 32 - 1

/** Returns the number that a key encodes, or `undefined` if the key is invalid. */
export const keyNumber = (key = ""): number | undefined => {
  const product = Number.parseInt(key.replace(/\D/g, ""), 10)
  const number = product / (key.split(" ").length - 1)
  return product <= MAX_NUMBER && Number.isInteger(number) ? number : undefined
}

/** Creates a key for a random number. */
export const randomKey = (): string => {
  const spaces = randomInt(1, 13)
  const key = String(randomInt(Math.floor(MAX_NUMBER / spaces) + 1) * spaces).split("")
  for (let left = randomInt(1, 13); left > 0; left--) {
    key.splice(randomInt(key.length + 1), 0, String.fromCharCode(randomInt(0x3a, 0x7f)))
  }
  // Spaces never go at either end, where HTTP would trim them.
  for (let left = spaces; left > 0; left--) key.splice(randomInt(1, key.length), 0, " ")
  return key.join("")
}

/** Returns the 16 bytes with which a server proves that it read these keys and this challenge. */
export const solveChallenge = (
  key1: string | undefined,
  key2: string | undefined,
  challenge: Uint8Array
): Uint8Array => {
  const numbers = Buffer.alloc(8)
  for (const [index, number] of [keyNumber(key1), keyNumber(key2)].entries()) {
    if (number === undefined) throw new RangeError("A key's digits must be a 32-bit multiple of its count of spaces.")
    numbers.writeUInt32BE(number, index * 4)
  }
  if (challenge.length !== 8) throw new RangeError(`The challenge has ${challenge.length} bytes. Give it 8.`)
  return createHash("md5").update(numbers).update(challenge).digest()
}
