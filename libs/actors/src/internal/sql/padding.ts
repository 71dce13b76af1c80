// Keeps SQLite from writing a large state again when only the rest of its row has changed. SQLite replaces a whole row
// whichever column changes. But if the new row has exactly the size of the old one, it writes only the pages that
// differ. So beside a large state, the agenda is padded with spaces, which JSON ignores, to keep the row's size steady.
import type { Row } from "../store/Store.ts"

/** A shorter state takes so few pages that padding would cost more than it saves. */
const LARGE_STATE_CHARS = 32 * 1024
/** The agenda and `wake_at` together take a multiple of this many bytes. */
const STEP_BYTES = 4000
/** What SQLite takes for a date in milliseconds. It takes nothing for NULL. */
const DATE_BYTES = 6

export const paddedAgenda = ({ state, agenda, wakeAt }: Row): string => {
  if (state === undefined || state.length < LARGE_STATE_CHARS) return agenda
  const bytes = Buffer.byteLength(agenda) + (wakeAt === undefined ? 0 : DATE_BYTES)
  return agenda + " ".repeat(STEP_BYTES - (bytes % STEP_BYTES))
}
