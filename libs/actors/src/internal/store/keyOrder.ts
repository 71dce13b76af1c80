// The order of keys in every store: by code point, which is also the order of their bytes in UTF-8.

/** Moves surrogates above all other code units, since they stand for the code points above U+FFFF. */
const rank = (unit: number): number => (unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit)

/** Compares by code point. JavaScript's `<` compares UTF-16 code units, and would put an emoji before U+FFFF. */
export const compareKeys = (a: string, b: string): number => {
  const length = Math.min(a.length, b.length)
  for (let index = 0; index < length; index++) {
    const unit = a.charCodeAt(index)
    const other = b.charCodeAt(index)
    if (unit !== other) return rank(unit) - rank(other)
  }
  return a.length - b.length
}

/** Compares things that have a key. */
export const byKey = (a: { readonly key: string }, b: { readonly key: string }): number => compareKeys(a.key, b.key)

/** The least key that is greater than this one. Keys hold no NUL, so U+0001 is the least character. */
export const keyAfter = (key: string): string => `${key}\u0001`

/** Longer than any key, and made of the greatest character. */
const GREATEST = "\u{10ffff}".repeat(257)

/** A text that is greater than every key with this prefix, and less than all other keys that follow them. */
export const endOfPrefix = (prefix: string): string => prefix + GREATEST
