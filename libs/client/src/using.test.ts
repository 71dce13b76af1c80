import { Schema } from "effect"
import { expect, it } from "vitest"
import { Actor, Contract } from "weft"
import { PromiseClient, ReconnectingSocket, type Transport } from "weft/client"

const Board = Actor.make("Board", {}, { views: { count: Schema.Int } })
const App = Contract.make("app", { actors: [Actor.expose(Board, [], { views: ["count"] })] })

/** Its sockets never open. `closes` has the code of each close. */
const makeOptions = () => {
  const closes: Array<number | undefined> = []
  const close = (code?: number) => void closes.push(code)
  const transport: Transport.Transport = () => ({ send() {}, close, drop() {}, queuedBytes: 0, native: undefined })
  return { url: "ws://localhost", transport, closes }
}

it("closes a view's store at the end of its block, and then the client at the end of its own", async () => {
  const options = makeOptions()
  {
    using client = PromiseClient.make(App, options)
    const store = client.watch(Board, "b", "count")
    const states = Array.fromAsync(store)
    {
      using _store = store
    }
    expect(await states).toMatchObject([{ _tag: "Loading" }])
    expect(options.closes).toEqual([])
  }
  expect(options.closes).toEqual([1000])
})

it("closes a raw socket when its block throws", () => {
  const options = makeOptions()
  const socket = ReconnectingSocket.open(options)
  expect(() => {
    using _socket = socket
    throw new Error("It failed.")
  }).toThrow("It failed.")
  expect([socket.status.get()._tag, options.closes.length]).toEqual(["Stopped", 1])
})
