import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { HttpTransport } from "weft/client"
import { dehydrate, loadView } from "weft/react"
import { Board } from "../../../test/react/contract.ts"
import { serve } from "../../../test/react/world.ts"

it("reads the same narrowed JSON in process, over WebSocket and over HTTP, and leaves no connection", async (context) => {
  const { server, route, write } = await serve(context, "")
  await write("b", "@ada", "hers")
  await write("b", "@bo", "his")
  const local = await loadView(server.clientFor(route, { id: "ada", user: {} }), Board, "b", "cards")
  expect(local.value).toStrictEqual([{ id: "@ada", text: "HERS", due: "2030-06-01T00:00:00.000Z" }])
  for (const transport of [undefined, HttpTransport.make()]) {
    const remote = await loadView({ url: `${server.url}/app`, token: "ada", transport }, Board, "b", "cards")
    expect(remote).toStrictEqual({ ...local, epoch: expect.any(String) })
  }
  await expect.poll(() => server.run(server.connections())).toHaveLength(0)
})

it("rejects if the sign-in, the view or the options are refused", async (context) => {
  const { server, banned } = await serve(context, "")
  const load = (token: string, key: string) => loadView({ url: `${server.url}/app`, token }, Board, key, "cards")
  banned.add("eve").add("secret")
  await expect(load("eve", "b")).rejects.toMatchObject({ _tag: "ClientStopped", reason: "refused" })
  await expect(load("ada", "secret")).rejects.toMatchObject({ _tag: "RequestRefused", reason: "forbidden" })
  await expect(loadView({ url: "/app" }, Board, "b", "cards")).rejects.toThrow("url is not a WebSocket URL")
})

it("dehydrate refuses a value that is not the view's", () => {
  const snapshot = { epoch: "e", revision: 1, value: 7 as never }
  expect(() => dehydrate(Board, "b", "cards", snapshot)).toThrow("not a snapshot of Board.cards")
})

it('the files of hooks are marked "use client", and those that a server component calls are not', () => {
  const files = readdirSync(import.meta.dirname).filter((name) => /^\w+\.ts$/.test(name))
  const marked = files.filter((name) =>
    /^\/\/.*\n"use client"/.test(readFileSync(join(import.meta.dirname, name), "utf8"))
  )
  expect(marked).toContain("useView.ts")
  expect(marked).toEqual(files.filter((name) => name.startsWith("use")))
})
