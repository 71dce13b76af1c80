// The reference server's boards and journals, as a client sees them that has only `ws` and a stock JSON Patch library.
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
    const message = JSON.parse(String((await messages.next()).value![0]))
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

it("lists the keys of stored boards in order, a page at a time", async () => {
  const { request, send, watch } = await connect()
  for (const key of ["acme/c", "acme/a", "other/a", "acme/b"]) await send("Board.Put", key, { id: "a", text: "" })
  await watch("acme/only watched", "cards")
  expect(await request("Boards", { prefix: "acme/", limit: 2 })).toEqual(["acme/a", "acme/b"])
  expect(await request("Boards", { prefix: "acme/", after: "acme/b", limit: 2 })).toEqual(["acme/c"])
})

it("numbers a journal's entries from 1, and pages them newest first", async () => {
  const { send } = await connect("ann")
  const entry = (number: number) => ({ number, text: `entry ${number}` })
  expect(await send("Journal.Page", "a", { limit: 2 })).toEqual([])
  for (let number = 1; number <= 11; number++) {
    expect(await send("Journal.Append", "a", { text: entry(number).text })).toEqual({ number })
  }
  expect(await send("Journal.Page", "a", { limit: 3 })).toEqual([11, 10, 9].map(entry))
  expect(await send("Journal.Page", "a", { before: 3, limit: 5 })).toEqual([2, 1].map(entry))
})
