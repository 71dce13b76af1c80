import { clip } from "./clip.ts"

// Characters that could move a terminal's cursor, break a line or reorder it. The backslash is escaped too, so that
// the text cannot imitate an escape.
const UNSAFE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\\]/gu

const escape = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`

/** Makes a peer's text safe as a log annotation, whatever the logger. Ordinary text is unchanged, so it can be searched for. */
export const logText = (text: string, maxLength = 256): string => clip(text, maxLength).replace(UNSAFE, escape)

/** Undoes the escapes of `logText`. What was cut off stays lost. */
export const fromLogText = (text: string): string =>
  text.replace(/\\u\{([\da-f]{1,5})\}/g, (_, hex: string) => String.fromCodePoint(parseInt(hex, 16)))
