// Keeps each reply small and each request cheap, however much the server holds.
import * as Effect from "effect/Effect"
import { clip } from "#runtime"

/** The most rows in a list. */
export const MAX_ROWS = 100

/** No actor's key is longer. A key that was cut would open another actor, and be no use as the start of a page. */
const MAX_NAME_LENGTH = 1024
const ITEMS_PER_TURN = 2000

/** Shortens a key, an id or a name that a user chose. */
export const clipName = (text: string): string => clip(text, MAX_NAME_LENGTH)

/** Visits each item, and lets the server's other work run in between. */
export const scan = Effect.fnUntraced(function* <A>(items: Iterable<A>, visit: (item: A) => void) {
  let count = 0
  for (const item of items) {
    visit(item)
    if (++count % ITEMS_PER_TURN === 0) yield* Effect.yieldNow
  }
})

/** Keeps the `MAX_ROWS` items that sort first, without holding or sorting the others. */
export class TopRows<A> {
  /** How many items were offered. */
  count = 0
  readonly rows: Array<A> = []
  private readonly compare: (a: A, b: A) => number

  constructor(compare: (a: A, b: A) => number) {
    this.compare = compare
  }

  offer(item: A): void {
    const { rows } = this
    this.count++
    let index = rows.length
    while (index > 0 && this.compare(item, rows[index - 1]) < 0) index--
    if (index === MAX_ROWS) return
    rows.splice(index, 0, item)
    if (rows.length > MAX_ROWS) rows.pop()
  }
}

/** Returns a test for text that holds `search`, in any case. */
export const matcher = (search = ""): ((text: string) => boolean) => {
  const wanted = search.toLowerCase()
  return (text) => wanted === "" || text.toLowerCase().includes(wanted)
}
