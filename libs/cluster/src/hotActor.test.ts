import { once } from "node:events"
import { connect, createServer, type Socket } from "node:net"
import { expect, it, onTestFinished } from "vitest"
import { Actors } from "weft/actors"
import { query, SOON, startNode } from "../../../test/support/clusterNode.ts"
import { Notebook } from "../../../test/support/notebook.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"
import { shardsRest } from "../../../test/support/shards.ts"

const postgres = sharedPostgres()

/**
 * Relays a port of 127.0.0.1 to the same port of 127.0.0.2. At the first request that holds `text`, it cuts the sender
 * off and keeps the request. The returned function delivers it, and resolves at its answer.
 */
const holdBack = async (port: number, text: string) => {
  const sockets: Array<Socket> = []
  let held: { readonly target: Socket; readonly request: Buffer } | undefined
  const relay = createServer({ noDelay: true }, (sender) => {
    const target = connect({ port, host: "127.0.0.2", noDelay: true })
    for (const socket of [sender, target]) sockets.push(socket.on("error", () => {}))
    target.on("data", (answer) => sender.write(answer)).on("close", () => sender.destroy())
    sender.on("data", (request: Buffer) => {
      if (held !== undefined || !request.includes(text)) return void target.write(request)
      held = { target, request }
      sender.destroy()
    })
  })
  onTestFinished(() => {
    relay.close()
    for (const socket of sockets) socket.destroy()
  })
  await once(relay.listen(port, "127.0.0.1"), "listening")
  return async () => {
    held!.target.write(held!.request)
    for await (const answer of held!.target) if (answer.includes("Replied")) return
  }
}

it("removes the once records of a hot actor, except for a message of which a copy is still under way", async (context) => {
  const url = await (await postgres(context)).database()
  const [port, lease] = [await freePort(), "40 seconds" as const]
  const deliverCopy = await holdBack(port, "copied")
  const a = await startNode("a", { url, lease })
  const b = await startNode("b", { url, lease, port, listenHost: "127.0.0.2" })
  await shardsRest(url, [a.port, b.port])
  await expect.poll(() => b.owned().length, SOON).toBeGreaterThan(0)
  const notebook = Actors.ask(Notebook, b.owned()[0])

  // This gets the connection admitted. Otherwise `b` would close it as silent if the copy were held for long.
  await a.run(notebook.Read())
  expect(await a.run(notebook.Write({ text: "copied" }))).toBe(1)
  for (const node of [a, b]) {
    for (let round = 0; round < 25; round++)
      await Promise.all(Array.from({ length: 8 }, () => node.run(notebook.Write({ text: "x" }))))
  }
  const [[records]] = await query(url, "SELECT count(*) FROM weft_once")
  expect(Number(records)).toBeLessThan(150)

  await deliverCopy()
  expect(await a.run(notebook.Read())).toEqual(["copied", ...Array.from({ length: 400 }, () => "x")])
})
