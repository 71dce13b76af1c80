import { setImmediate } from "node:timers/promises"
import { createElement, Suspense } from "react"
import { renderToString } from "react-dom/server"
import { expect, it, onTestFinished, vi } from "vitest"
import { PromiseClient, type Transport } from "weft/client"
import * as Weft from "weft/react"
import { App, Board, card, Cursors, Lines } from "../../../test/react/contract.ts"

const initial = Weft.dehydrate(Board, "b", "cards", { epoch: "e", revision: 1, value: [card("1", "hers")] })
const idleTransport = () => vi.fn<Transport.Transport>(() => ({ send() {}, close() {}, drop() {} }) as never)

type Props = { client: Weft.ReactClient<typeof App>; initial?: typeof initial }

const Everything = ({ client, initial }: Props) => {
  Weft.useTopic(client, Lines, "b")
  Weft.usePresence(client, Cursors, "b", { initial: { x: 0 } })
  Weft.useCall(client, "Echo")
  return `${Weft.useStatus(client)._tag} ${Weft.useView(client, Board, "b", "cards", { initial }).value?.[0].label}`
}

it("a render opens no socket, and leaves nothing in the client for the next render", async () => {
  const transport = idleTransport()
  const options = { url: "ws://127.0.0.1/app", transport }
  const client = Weft.createClient(App, options)
  expect(renderToString(createElement(Everything, { client, initial }))).toBe("Connecting hers@2030")
  expect(renderToString(createElement(Everything, { client }))).toBe("Connecting undefined")

  const Suspended = () => Weft.useSuspenseView(Weft.useClient(App, "ada", options), Board, "b", "cards")._tag
  expect(renderToString(createElement(Suspense, { fallback: "waiting" }, createElement(Suspended)))).toContain(
    "waiting"
  )
  await setImmediate()
  expect(transport).not.toHaveBeenCalled()

  client.reconnect()
  onTestFinished(client.close)
  await expect.poll(() => transport).toHaveBeenCalledOnce()
})

it("the hooks take a PromiseClient, and refuse a copy of one or a topic without presence", () => {
  const client = PromiseClient.make(App, { url: "ws://127.0.0.1/app", transport: idleTransport() })
  onTestFinished(client.close)
  expect(renderToString(createElement(Everything, { client, initial }))).toBe("Connecting hers@2030")
  expect(() => renderToString(createElement(Everything, { client: { ...client } }))).toThrow("A copy of one")
  const Wrong = () => Weft.usePresence(client, Lines, "b").members.length
  expect(() => renderToString(createElement(Wrong))).toThrow("lines has no presence")
})
