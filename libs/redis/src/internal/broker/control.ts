// Messages between the nodes of a hub, sent by pub/sub and not stored.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import type { Broker } from "weft/hub"
import type { Connected } from "../connection/connect.ts"

const NODE_BYTES = 8
const [TEXT, BINARY] = [Buffer.from("t"), Buffer.from("b")]

/** On the wire, a message is its sender's id, "t" for text or "b" for binary, and the body. A node ignores its own. */
export const makeControl = ({ commands, subscriber, names, dialect }: Connected): Broker.Control => {
  const node = randomBytes(NODE_BYTES)
  return {
    send: (channel, message) =>
      Effect.suspend(() => {
        const parts = typeof message === "string" ? [node, TEXT, Buffer.from(message)] : [node, BINARY, message]
        const bytes = Buffer.concat(parts)
        const name = names.control(channel)
        const args = () => [dialect.publish, name, bytes]
        return Effect.asVoid(commands.send({ args, size: bytes.length, key: name, channel: name, resend: "never" }))
      }),
    listen: (channel, listener) =>
      subscriber.listen(names.control(channel), {
        receive(bytes) {
          if (bytes.length <= NODE_BYTES || node.compare(bytes, 0, NODE_BYTES) === 0) return
          const body = bytes.subarray(NODE_BYTES + 1)
          listener.receive(bytes[NODE_BYTES] === TEXT[0] ? body.toString() : body)
        },
        check: () => listener.check()
      }),
    ready: subscriber.ready
  }
}
