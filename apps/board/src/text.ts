// What people may type. The server refuses anything else, and the page shows these sentences before it sends.
import * as Schema from "effect/Schema"

/** Spaces, controls, lone accents, zero-width characters and blank symbols draw nothing. */
const INVISIBLE = /^[\s\p{Cc}\p{Cf}\p{M}\p{Default_Ignorable_Code_Point}\u2800\uFFFC\u{1D159}]*$/u

export const MAX_LENGTH = { name: 24, title: 60, card: 280 }
export type TextKind = keyof typeof MAX_LENGTH

/** Says what is wrong with a text, if anything. */
export const problemWith = (kind: TextKind, text: string): string | undefined => {
  if (text.trim() === "") return `A ${kind} cannot be blank.`
  if (INVISIBLE.test(text)) return `A ${kind} needs at least one visible character.`
  if (text.length > MAX_LENGTH[kind]) return `A ${kind} can have at most ${MAX_LENGTH[kind]} characters.`
  return undefined
}

const textOf = (kind: TextKind) => Schema.String.check(Schema.makeFilter((text) => problemWith(kind, text)))

export const Name = textOf("name")
export const Title = textOf("title")
export const CardText = textOf("card")
