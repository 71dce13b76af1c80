// Messages between the nodes of a hub. They travel as announcements, which are pruned within a minute.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import type { Control } from "../../Broker.ts"
import type { AnnouncementReader } from "./AnnouncementReader.ts"
import { channelName } from "./format/names.ts"
import type { ControlBody } from "./format/operations.ts"
import type { Writer } from "./Writer.ts"

export const makeControl = (reader: AnnouncementReader, writer: Writer): Control => {
  const node = randomBytes(9).toString("base64url")
  return {
    send: (channel, data) =>
      Effect.suspend(() => {
        const message: ControlBody =
          typeof data === "string"
            ? [node, "json", JSON.stringify(data)]
            : [node, "base64", Buffer.from(data.buffer, data.byteOffset, data.byteLength).toString("base64")]
        return Effect.asVoid(writer.write({ kind: "send", name: channelName(channel), message }))
      }),
    listen(channel, listener) {
      let isOpen = true
      // Listening takes effect at once. The check is for what was sent before that.
      queueMicrotask(() => isOpen && listener.check())
      const unlisten = reader.listen<ControlBody>(channelName(channel), {
        receive([sender, encoding, data]) {
          if (sender !== node) listener.receive(encoding === "json" ? JSON.parse(data) : Buffer.from(data, "base64"))
        },
        check: () => listener.check()
      })
      return () => {
        isOpen = false
        unlisten()
      }
    },
    ready: Effect.void
  }
}
