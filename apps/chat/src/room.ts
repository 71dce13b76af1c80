// What happens in a room. It knows nothing of connections, or of where it is kept.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actors } from "weft/actors"
import { KEPT_LINES, Line, Lines, Room } from "./contract.ts"

export const rooms = Actors.layer(Room, {
  state: Schema.Struct({ lines: Schema.Array(Line) }),
  initial: () => ({ lines: [] }),
  on: {
    Post: Effect.fnUntraced(function* ({ text }, self) {
      const { lines } = self.state
      const line = {
        sequence: (lines.at(-1)?.sequence ?? 0) + 1,
        // The id that sign-in gave. Only the server's own code can post without one.
        author: self.caller?.id ?? "Server",
        text,
        sentAt: yield* Clock.currentTimeMillis
      }
      // These two commit together, so nobody sees a line that a crash could take back.
      yield* self.set({ lines: [...lines, line].slice(-KEPT_LINES) })
      yield* self.publish(Lines, self.key, line)
    }),
    Recent: (_, self) => Effect.succeed(self.state.lines)
  },
  views: { lines: (state) => state.lines }
})
