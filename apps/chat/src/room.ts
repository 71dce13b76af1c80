// What happens in a room. It knows nothing of connections, or of where it is kept.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actors } from "weft/actors"
import { Line, Lines, PAGE_LINES, Room } from "./contract.ts"

export const rooms = Actors.layer(Room, {
  // A view sees only the state, so the latest lines are there. Each moves to `older` when a new one pushes it out.
  state: Schema.Struct({ lines: Schema.Array(Line) }),
  initial: () => ({ lines: [] }),
  // `posted` has the id of every draft. A `once` id lasts ten minutes, and a page may resend a line days later.
  collections: { older: Line, posted: Schema.Boolean },
  on: {
    Post: Effect.fnUntraced(function* ({ text, id }, self) {
      const { older, posted } = self.collections
      if (id !== undefined) {
        if (yield* posted.get(id)) return
        yield* posted.set(id, true)
      }
      const line = {
        sequence: (self.state.lines.at(-1)?.sequence ?? 0) + 1,
        // The id that sign-in gave. Only the server's own code can post without one.
        author: self.caller?.id ?? "Server",
        text,
        sentAt: yield* Clock.currentTimeMillis
      }
      const lines = [...self.state.lines, line]
      // All of this commits together, so no line is lost on its way, and nobody sees one that a crash could take back.
      for (const old of lines.slice(0, -PAGE_LINES)) yield* older.set(old.sequence, old)
      yield* self.set({ lines: lines.slice(-PAGE_LINES) })
      yield* self.publish(Lines, self.key, line)
    }),
    Recent: (_, self) => Effect.succeed(self.state.lines),
    Older: Effect.fnUntraced(function* ({ before }, self) {
      const newestFirst = yield* self.collections.older.range({ before, limit: PAGE_LINES, reverse: true })
      return newestFirst.map(({ value }) => value).toReversed()
    })
  },
  views: { lines: (state) => state.lines }
})
