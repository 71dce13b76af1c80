import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import type { Broker } from "weft/hub"
import type { Subscriber } from "../connection/Subscriber.ts"
import type { CommandQueue } from "../connection/CommandQueue.ts"
import type { KeyNames } from "../format/KeyNames.ts"

const NODE_BYTES = 8
const [TEXT, BINARY] = [Buffer.from("t"), Buffer.from("b")]

/** A message is its sender, a letter for its type, and its bytes. */
export const makeControl = (commands: CommandQueue, channels: Subscriber, names: KeyNames): Broker.Control => {
  const node = randomBytes(NODE_BYTES)
  return {
    send: (channel, message) =>
      Effect.suspend(() => {
        const bytes = Buffer.concat(
          typeof message === "string" ? [node, TEXT, Buffer.from(message)] : [node, BINARY, message]
        )
        return Effect.asVoid(commands.send(() => ["PUBLISH", names.control(channel), bytes], bytes.length, "never"))
      }),
    listen: (channel, listener) =>
      channels.listen(names.control(channel), {
        receive(bytes) {
          if (bytes.length <= NODE_BYTES || node.compare(bytes, 0, NODE_BYTES) === 0) return
          const body = bytes.subarray(NODE_BYTES + 1)
          listener.receive(bytes[NODE_BYTES] === TEXT[0] ? body.toString() : body)
        },
        check: () => listener.check()
      }),
    ready: channels.ready
  }
}
