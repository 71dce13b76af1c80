// The reference server's job, as a client sees it that has only `ws` and `fetch`.
import { on, once } from "node:events"
import { afterAll, expect, it, onTestFinished } from "vitest"
import { WebSocket } from "ws"
import { startReference } from "../support/process.ts"

const { server, url } = await startReference()
afterAll(() => server.stop())

const request = (action: string, params: object, id: unknown = action) => ({
  jsonrpc: "2.0",
  id,
  method: `Write.${action}`,
  params
})

/** An item's value, an error's code or a result. */
const gist = (message: any) => message.params?.value ?? message.error?.code ?? message.result

const whole = (words: number) => [
  ...Array.from({ length: words }, (_, index) => ({ offset: index + 1, item: `w${index + 1}` })),
  { end: { status: "done", result: { words } } },
  null
]

const post = (path: string, body: object, headers: Record<string, string> = {}) =>
  fetch(`${url.replace("ws", "http")}${path}`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(body)
  })

const asStream = { accept: "text/event-stream" }
const eventsOf = async (response: Response) =>
  Array.from((await response.text()).matchAll(/^data: ?(.*)$/gm), ([, data]) => gist(JSON.parse(data)))

/** Sends requests on a new WebSocket, and drops it after this many messages. */
const talk = async (count: number, ...requests: Array<object>) => {
  const socket = new WebSocket(`${url}/typed`)
  onTestFinished(() => socket.terminate())
  const messages = on(socket, "message")
  await once(socket, "open")
  for (const each of requests) socket.send(JSON.stringify(each))
  const heard: Array<unknown> = []
  for await (const [data] of messages) if (heard.push(gist(JSON.parse(String(data)))) === count) break
  socket.terminate()
  return heard
}

it("a job outlives its WebSocket, and another transport follows it from the last offset", async () => {
  const key = "refresh"
  const first = await talk(3, request("start", { key, input: { words: 20, millis: 20 } }), request("follow", { key }))
  const rest = await eventsOf(await post("/typed", request("follow", { key, after: 2 }), asStream))
  expect([...first, ...rest]).toEqual([null, ...whole(20)])
  expect(await talk(22, request("follow", { key }))).toEqual(whole(20))
})

it("a follow may ask for items that are not stored yet", async () => {
  const key = "ahead"
  const batch = [request("start", { key, input: { words: 4, millis: 20 } }), request("follow", { key, after: 2 })]
  expect(await eventsOf(await post("/typed", batch, asStream))).toEqual([null, ...whole(4).slice(2)])
})

it("one event stream can start a long job and follow it", async () => {
  const key = "long"
  const batch = [request("start", { key, input: { words: 20_000, millis: 0 } }), request("follow", { key })]
  expect(await eventsOf(await post("/typed", batch, asStream))).toEqual([null, ...whole(20_000)])
})

it("on /private, another user cannot start a job's key again, but may follow and cancel it", async () => {
  const params = { key: "mine", input: { words: 1, millis: 600_000 } }
  const as = (user: string, action: string, headers = {}) =>
    post("/private", request(action, params), { authorization: `Bearer ${user}`, ...headers })
  const answer = async (user: string, action: string) => gist(await (await as(user, action)).json())
  expect(await answer("ann", "start")).toBeNull()
  expect(await answer("ann", "follow")).toBe(-32600)
  const followed = as("bob", "follow", asStream).then(eventsOf)
  expect(await answer("bob", "start")).toBe(-32003)
  expect(await answer("bob", "cancel")).toBeNull()
  expect(await followed).toEqual([{ end: { status: "cancelled" } }, null])
})
