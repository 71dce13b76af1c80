// The reference server's boards, as a client sees them that has only `ws` and a stock JSON Patch library.
import { on, once } from "node:events"
import jsonPatch from "fast-json-patch"
import { afterAll, expect, it, onTestFinished } from "vitest"
import { WebSocket } from "ws"
import { startReference } from "../support/process.ts"

const { server, url } = await startReference()
afterAll(() => server.stop())

/** Opens a connection. `views` holds the value of each view that it watches, and `patches` what it was sent. */
const connect = async (token?: string) => {
  const socket = token
    ? new WebSocket(`${url}/private`, { headers: { authorization: `Bearer ${token}` } })
    : new WebSocket(`${url}/typed`)
  onTestFinished(() => socket.terminate())
  const messages = on(socket, "message")
  await once(socket, "open")
  const views: Record<string, any> = {}
  const revisions: Record<string, number> = {}
  const patches: Array<any> = []

  const receive = async () => {
    const message = JSON.parse(String((await messages.next()).value[0]))
    if (message.method !== "rpc.patch") return message
    const { view, base, revision, ops, value } = message.params
    if (ops) expect(base).toBe(revisions[view])
    views[view] = ops ? jsonPatch.applyPatch(views[view], ops, true, false).newDocument : value
    revisions[view] = revision
    patches.push(message.params)
    return message
  }
  const request = async (method: string, params: object) => {
    socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }))
    let message = await receive()
    while (message.id !== 1) message = await receive()
    expect(message.error).toBeUndefined()
    return message.result
  }
  const watch = async (key: string, view: string) => {
    const { value, revision } = await request("rpc.watch", { actor: "Board", key, view })
    views[view] = value
    revisions[view] = revision
  }
  const send = (method: string, key: string, input: object) => request(method, { key, input })
  return { views, patches, receive, request, watch, send }
}

it("puts and drops cards, and shows each change before its reply", async () => {
  const { views, watch, send } = await connect()
  await watch("edits", "cards")
  await watch("edits", "mine")
  expect(views.cards).toEqual([])
  for (const id of ["a", "b", "c"]) expect(await send("Board.Put", "edits", { id, text: "new" })).toBeNull()
  await send("Board.Put", "edits", { id: "a", text: "edited" })
  expect(await send("Board.Drop", "edits", { id: "b" })).toBeNull()
  const cards = [
    { id: "a", text: "edited", owner: "" },
    { id: "c", text: "new", owner: "" }
  ]
  expect(views).toEqual({ cards, mine: cards })
})

it("sends one edit of 2,000 cards to another connection as a small patch", async () => {
  const [writer, reader] = [await connect(), await connect()]
  expect(await writer.send("Board.Fill", "large", { count: 2000 })).toBeNull()
  await reader.watch("large", "cards")
  expect(reader.views.cards.map(({ id, text }: any) => [id, text.length])).toEqual(
    Array.from({ length: 2000 }, (_, n) => [`c${n}`, 40])
  )
  await writer.send("Board.Put", "large", { id: "c1000", text: "edited" })
  expect(JSON.stringify(await reader.receive()).length).toBeLessThan(300)
  expect(reader.views.cards[1000]).toEqual({ id: "c1000", text: "edited", owner: "" })
})

it("shows each user of /private only their own cards in `mine`", async () => {
  const [ann, bob] = [await connect("ann"), await connect("bob")]
  await ann.watch("shared", "mine")
  await bob.watch("shared", "cards")
  await bob.send("Board.Put", "shared", { id: "b", text: "Bob's secret" })
  await ann.send("Board.Put", "shared", { id: "a", text: "Ann's" })
  await bob.send("Board.Put", "shared", { id: "a", text: "edited by Bob" })
  await ann.receive()
  expect(ann.views.mine).toEqual([{ id: "a", text: "edited by Bob", owner: "ann" }])
  expect(ann.patches).toHaveLength(2)
  expect(JSON.stringify(ann.patches)).not.toContain("secret")
  expect(bob.views.cards.map(({ owner }: any) => owner)).toEqual(["bob", "ann"])
})

it("refuses a watch on /private without a token", async () => {
  const socket = new WebSocket(`${url}/private`)
  onTestFinished(() => socket.terminate())
  await once(socket, "open")
  const params = { actor: "Board", key: "shared", view: "cards" }
  socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "rpc.watch", params }))
  expect(JSON.parse(String((await once(socket, "message"))[0]))).toMatchObject({ error: { code: -32001 } })
})
