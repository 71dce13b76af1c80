// Servers in a process that may open only 256 files.
import { spawn } from "node:child_process"
import { existsSync } from "node:fs"
import { connect } from "node:net"
import { expect, it, onTestFinished } from "vitest"
import { root } from "../support/process.ts"
import { upgradeRequest } from "../support/server.ts"

const program = `
  import * as Effect from "effect/Effect"
  import { Call, Contract } from "weft"
  import { FramedServer, Route, Server } from "weft/server"
  const contract = Contract.make("ping", { calls: { Ping: Call.make() } })
  const route = Route.contract("/", contract, { calls: { Ping: () => Effect.void } })
  const make = process.env.FRAMED
    ? FramedServer.make({ port: 0, route })
    : Server.make({ port: 0, routes: [route], operations: true })
  const serve = Effect.flatMap(make, ({ port }) => Effect.andThen(Effect.log("Port " + port + "."), Effect.never))
  await Effect.runPromise(Effect.scoped(serve))
`

const start = async (env: Record<string, string> = {}, flags: Array<string> = []) => {
  const command = ['ulimit -n 256 && exec "$@"', "sh", process.execPath, ...flags, "--input-type=module", "-e", program]
  const child = spawn("sh", ["-c", ...command], { cwd: root, env: { ...process.env, NODE_OPTIONS: "", ...env } })
  onTestFinished(() => void child.kill("SIGKILL"))
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text))
  await expect.poll(() => output).toMatch(/Port \d+\./)
  return { port: Number(/Port (\d+)/.exec(output)![1]), output: () => output }
}

/** A client that never hangs up by itself. Its answer is the first bytes that it gets, or "reset". */
const visit = (port: number, request: string) => {
  const socket = connect({ port, host: "127.0.0.1", allowHalfOpen: true })
  onTestFinished(() => void socket.destroy())
  socket.write(request)
  const answer = new Promise<string>((resolve) => {
    socket.on("data", (bytes) => resolve(String(bytes)))
    for (const event of ["error", "end"]) socket.on(event, () => resolve("reset"))
  })
  return { socket, answer }
}

const crowd = async (port: number, request: string) => {
  const clients = Array.from({ length: 400 }, () => visit(port, request))
  const answers = await Promise.all(clients.map(({ answer }) => answer))
  const count = (text: string): number => answers.filter((answer) => answer.includes(text)).length
  return { count, leave: () => clients.forEach(({ socket }) => socket.destroy()) }
}

const onLinux = it.skipIf(!existsSync("/proc/self/limits"))

onLinux("a server warns, answers 503 before descriptors run out, stays observable and recovers", async () => {
  const { port, output } = await start()
  expect(output()).toMatch(/may open only 256 files.*ulimit -n/)
  const { count, leave } = await crowd(port, upgradeRequest())
  expect(count("HTTP/1.1 101")).toBeGreaterThan(150)
  expect(count("HTTP/1.1 101") + count("HTTP/1.1 503")).toBe(400)
  expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(200)
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()
  expect(text).toContain("weft_file_descriptors_max 256\n")
  expect(Number(/^weft_file_descriptors_open (\d+)/m.exec(text)![1])).toBeGreaterThan(150)
  await expect.poll(output).toMatch(/is near its limit[^]*HTTP 503: .*file descriptors/)
  leave()
  await expect.poll(() => visit(port, upgradeRequest()).answer).toContain("HTTP/1.1 101")
})

onLinux("sockets that send nothing do not keep a client out", async () => {
  const { port } = await start()
  const silent = Array.from({ length: 400 }, () => visit(port, "").answer)
  expect(await silent[0]).toContain("HTTP/1.1 503")
  expect(await visit(port, upgradeRequest()).answer).toContain("HTTP/1.1 101")
})

onLinux("idle keep-alive connections do not keep a health check out", async () => {
  const { port } = await start()
  for (let count = 0; count < 300; count++) {
    expect(await visit(port, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n").answer).toContain("HTTP/1.1 200")
  }
})

const PING = '{"jsonrpc":"2.0","id":1,"method":"Ping"}\n'

onLinux("a framed server warns, and tells clients that it is full before descriptors run out", async () => {
  const { port, output } = await start({ FRAMED: "1" })
  expect(output()).toContain("may open only 256 files")
  const { count, leave } = await crowd(port, PING)
  expect(count('"result"')).toBeGreaterThan(150)
  expect(count('"result"') + count("The server is full")).toBe(400)
  await expect.poll(output).toMatch(/is near its limit[^]*Refused a client: .*file descriptors/)
  leave()
  await expect.poll(() => visit(port, PING).answer).toContain('"result"')
})

onLinux("a server that cannot read the limit serves without a word about it", async () => {
  const hide = `
    import fs from "node:fs"
    import { syncBuiltinESMExports } from "node:module"
    const read = fs.readFileSync
    fs.readFileSync = (path, ...rest) => read(String(path).startsWith("/proc/") ? "/no/such/file" : path, ...rest)
    syncBuiltinESMExports()
  `
  const { port, output } = await start({}, [`--import=data:text/javascript,${encodeURIComponent(hide)}`])
  expect(await visit(port, upgradeRequest()).answer).toContain("HTTP/1.1 101")
  expect(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).not.toContain("descriptors")
  expect(output()).not.toContain("ulimit")
})
