// The broker suite's cases for the channels between nodes.
import * as Effect from "effect/Effect"
import { deepStrictEqual as same, ok } from "node:assert"
import { randomUUID } from "node:crypto"
import type { Broker } from "weft/hub"
import type { Message } from "#rpc"
import { type Cases, LONG_JSON, newListener, ODD_TEXTS } from "./Case.ts"

const listen = Effect.fnUntraced(function* (node: Broker.Control, channel: string) {
  const listener = newListener<Message>()
  const stop = node.listen(channel, listener)
  yield* node.ready
  return { heard: listener.heard, stop }
})

/** Bytes may arrive in any subclass of Uint8Array. */
const copyOf = (message: Message) => (typeof message === "string" ? message : Array.from(message))

export const controlCases: Cases = {
  *"carries text and bytes to the other nodes on a channel, once and in order"({ broker, other, until }) {
    const [channel, a, b] = [randomUUID(), yield* broker.control, yield* other.control]
    const { heard } = yield* listen(b, channel)
    const messages = [...ODD_TEXTS, "", Uint8Array.of(0, 255), Uint8Array.of(), Uint8Array.of(97), "end"]
    yield* a.send(`${channel}!`, "elsewhere")
    for (const message of messages) yield* a.send(channel, message)
    yield* until("a message from another node", () => heard.includes("end"))
    same(heard.map(copyOf), messages.map(copyOf))
  },

  *"carries a long message between nodes"({ broker, other, until }) {
    const [channel, a, b] = [randomUUID(), yield* broker.control, yield* other.control]
    const { heard } = yield* listen(b, channel)
    yield* a.send(channel, LONG_JSON)
    yield* until("a long message from another node", () => heard.length > 0)
    ok(heard[0] === LONG_JSON, "A long message was changed.")
  },

  *"sends a node neither its own messages, nor any after it stops listening"({ broker, other, until }) {
    const [channel, a, b, c] = [randomUUID(), yield* broker.control, yield* other.control, yield* other.control]
    const [atA, atB, atC] = [yield* listen(a, channel), yield* listen(b, channel), yield* listen(c, channel)]
    yield* a.send(channel, "first")
    yield* until("a message from another node", () => atB.heard.length > 0)
    atB.stop()
    yield* a.send(channel, "second")
    yield* until("a message from another node", () => atC.heard.includes("second"))
    yield* b.send(channel, "from b")
    yield* until("a message from another node", () => atA.heard.includes("from b") && atC.heard.includes("from b"))
    same({ a: atA.heard, b: atB.heard }, { a: ["from b"], b: ["first"] })
  }
}
