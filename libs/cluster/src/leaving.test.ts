import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { expect, it, onTestFinished } from "vitest"
import { keys, SOON, startNode } from "../../../test/support/clusterNode.ts"
import { sharedPostgres } from "../../../test/support/postgres.ts"

const postgres = sharedPostgres()

/** A relay whose connections can be made to pass nothing more, with no reset. */
const relayTo = async (port: number) => {
  const sockets: Array<Socket> = []
  let isFrozen = false
  const server = createServer({ allowHalfOpen: true }, (client) => {
    sockets.push(client.on("error", () => {}))
    if (isFrozen) return
    const upstream = connect(port, "127.0.0.1").on("error", () => {})
    sockets.push(upstream)
    client.pipe(upstream).pipe(client)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const silence = () => sockets.forEach((socket) => socket.unpipe().pause())
  const freeze = () => {
    isFrozen = true
    silence()
  }
  return { port: (server.address() as AddressInfo).port, silence, freeze }
}

const isListening = (port: number) => {
  const socket = connect(port, "127.0.0.1")
  return once(socket, "connect").then(
    () => (socket.destroy(), true),
    () => false
  )
}

it("leaves while the database is frozen and another node is silent", async (context) => {
  const server = await postgres(context)
  const relay = await relayTo(server.port)
  const url = (await server.database()).replace(`:${server.port}/`, `:${relay.port}/`)
  // Neither of these may bound the wait.
  const node = await startNode("a", { url, lease: "20 minutes", timeout: "20 minutes" })
  expect(await node.where("k")).toBe("a")
  const silent = connect({ port: node.port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {})
  onTestFinished(() => void silent.destroy())
  await once(silent, "connect")
  relay.freeze()
  await node.stop()
  expect(node.logs.join()).toContain("could not hand its actors over in time")
  await expect.poll(() => isListening(node.port), SOON).toBe(false)
})

it("takes its actors back after all its connections to a healthy database went silent", async (context) => {
  const server = await postgres(context)
  const relay = await relayTo(server.port)
  const url = (await server.database()).replace(`:${server.port}/`, `:${relay.port}/`)
  const node = await startNode("a", { url, lease: "3 seconds", timeout: "3 seconds", routeTimeout: "1 minute" })
  await expect.poll(node.owned, SOON).toEqual(keys)
  relay.silence()
  await expect.poll(node.owned, SOON).toEqual([])
  expect(await node.where("k")).toBe("a")
})
