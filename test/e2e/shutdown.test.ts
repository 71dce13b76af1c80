import { expect, it, onTestFinished } from "vitest"
import { startReference } from "../support/process.ts"
import { clients, connect, line, request, result } from "./clients.ts"

it("on SIGTERM each kind of client gets its running call's answer, and then 1001", async () => {
  const { server, url } = await startReference()
  onTestFinished(async () => {
    await server.stop()
  })
  const peers = await Promise.all(
    clients.map(async ({ Socket }) => {
      const [busy, idle, raw] = await Promise.all(["/typed", "/typed", "/"].map((path) => connect(url + path, Socket)))
      return { Socket, busy, idle, raw }
    })
  )

  for (const { busy } of peers) {
    // The signal must land meanwhile, on a busy machine too.
    busy.send(request("running", "Wait", { millis: 4000 }))
    busy.send(request("waiting", "Say", line("never started")))
  }
  // An unknown method is refused on arrival, which shows that both requests have been read.
  await Promise.all(peers.map(({ busy }) => busy.ask(request(0, "Nothing"))))
  const exited = server.stop("SIGTERM")

  for (const { Socket, busy } of peers) {
    expect(await busy.next()).toMatchObject({ id: "waiting", error: { code: -32006 } })
    await expect(connect(url, Socket)).rejects.toThrow("Could not connect")
  }
  for (const { busy, idle, raw } of peers) {
    expect(await busy.next()).toEqual(result("running", null))
    for (const { closed } of [busy, idle, raw]) expect(await closed).toEqual({ code: 1001, wasClean: true })
  }
  // The code that Effect's runMain gives after a signal.
  expect(await exited).toBe(130)
  expect(server.stderr).toBe("")
  expect(server.stdout).toMatch(/The server is shutting down\.[^]*The server has shut down\./)
})
