// A stand-in for a language model. It fills in a template, and yields it word by word as a model's SDK would.
import { setTimeout } from "node:timers/promises"
import { type Cards, type Column, MAX_CARDS } from "./contract.ts"

const MILLIS_PER_WORD = 120
const list = new Intl.ListFormat("en")

export async function* standInModel(cards: Cards, signal: AbortSignal): AsyncIterable<string> {
  for (const word of describe(cards).split(/(?= )/)) yield await setTimeout(MILLIS_PER_WORD, word, { signal })
}

const describe = (cards: Cards): string => {
  if (cards.length === 0) return "This board has no cards yet. Add a few, and there will be more to say."
  const titlesIn = (column: Column) => cards.filter((card) => card.column === column).map(({ text }) => `“${text}”`)
  const [toDo, doing, done] = [titlesIn("To do"), titlesIn("Doing"), titlesIn("Done")]
  return [
    `The board is ${Math.round((100 * done.length) / cards.length)}% done, with ${done.length} of ${cards.length} finished.`,
    doing.length > 0 ? `Work is under way on ${list.format(doing)}.` : "Nothing is under way.",
    doing.length < MAX_CARDS.Doing ? "There is room to start more." : "Doing is full, so finish one of those first.",
    toDo.length > 0 ? `Next in line: ${list.format(toDo.slice(0, 2))}.` : "Nothing is waiting."
  ].join(" ")
}
