import { expect, it } from "vitest"
import { PromiseClient } from "weft/client"
import { coreOf, openStore, promiseMembers } from "#client"
import { Board, Boards } from "../../../test/support/scriptedBoard.ts"
import { Lines, Scripted, scriptedServer } from "../../../test/support/scriptedServer.ts"

const lazyClient = (url?: string) => {
  const { peers, options } = scriptedServer()
  const client = promiseMembers(Scripted, { ...options, url: url ?? options.url }, { lazy: true })
  return { client, peers }
}
type Lazy = ReturnType<typeof lazyClient>["client"]

const ignoreFailure = (promise: unknown) => void (promise as Promise<unknown>).catch(() => {})

it.for<[string, (client: Lazy) => unknown]>([
  ["a call", (client) => ignoreFailure(client.calls.Say({ text: "a" }))],
  ["a subscription", (client) => coreOf(client).subscribe(Lines, "k")],
  ["a store", (client) => openStore(coreOf(client), Board, "b", Object.keys(Board.views)[0])],
  ["a listener to its status", (client) => client.status.subscribe(() => {})]
])("a lazy client connects once, for %s", ([, use]) => {
  const { client, peers } = lazyClient()
  expect([client.status.get(), peers.length]).toEqual([{ _tag: "Connecting", attempt: 1 }, 0])
  use(client)
  use(client)
  peers[0].welcome()
  expect([client.status.get(), peers.length]).toEqual([{ _tag: "Connected" }, 1])
  client.close()
})

it("a lazy client that is closed before its first use never connects", async () => {
  const { client, peers } = lazyClient()
  client.close()
  await expect(client.calls.Say({ text: "a" })).rejects.toMatchObject({ _tag: "ClientStopped", reason: "closed" })
  expect(peers).toEqual([])
})

it("a lazy client checks its URL on first use, so that a server can render with a relative one", async () => {
  const { client } = lazyClient("/app")
  await expect(client.calls.Say({ text: "a" })).rejects.toThrow("url is not a WebSocket URL")
})

it("a PromiseClient has a core, and a copy of it has none", () => {
  const client = PromiseClient.make(Boards, scriptedServer().options)
  expect(coreOf(client).status).toBe(client.status)
  expect(() => coreOf({ ...client })).toThrow("Expected a promise client")
  client.close()
})
