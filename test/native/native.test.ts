// The native loop in processes of its own: how it is built and loaded, how it ends, and its C under sanitizers.
import { execFileSync } from "node:child_process"
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, it, type TestContext } from "vitest"
import { requireLoop } from "../support/nativeLoop.ts"
import { NodeProcess, root } from "../support/process.ts"

const COPIED = [
  "package.json",
  "scripts/buildNative.js",
  "libs/io/src",
  "libs/runtime/src",
  "test/native",
  "test/support/socketPair.ts"
]

/** Copies what the loop needs, so that a build here leaves alone the binary that other tests use. */
const copyProject = (context: TestContext): string => {
  requireLoop(context)
  const folder = mkdtempSync(join(tmpdir(), "weft-native-"))
  context.onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  for (const path of COPIED) cpSync(join(root, path), join(folder, path), { recursive: true })
  symlinkSync(realpathSync(join(root, "node_modules")), join(folder, "node_modules"))
  return folder
}

/** Runs Node to its end, which must be a success, and returns all that it printed. */
const run = async (context: TestContext, folder: string, args: Array<string>, env: Record<string, string> = {}) => {
  const child = new NodeProcess(args, { NODE_OPTIONS: "--conditions=weft-source", WEFT_IO: "", ...env }, folder)
  context.onTestFinished(() => child.stop().then(() => {}))
  expect(await child.exited, child.output).toBe(0)
  return child.output
}

const program = (source: string): Array<string> => [
  "--input-type=module",
  "--eval",
  `import { chooseLoop, NativeSocket, NodeSocket } from "./libs/io/src/internal.ts"
   import { socketPair } from "./test/support/socketPair.ts"
   const quiet = { onSocketData() {}, onSocketEnd() {}, onSocketError() {}, onSocketClose() {} }
   const open = async (listener) => {
     const [stream, peer] = await socketPair()
     const loop = chooseLoop()
     const socket = loop ? NativeSocket.takeOver(loop, stream) : new NodeSocket(stream)
     socket.listen({ ...quiet, ...listener })
     return { socket, peer: peer.unref() }
   }
   ${source}`
]

it("survives resets, reused descriptors, closes in a batch and ended workers, under sanitizers", async (context) => {
  const folder = copyProject(context)
  await run(context, folder, ["scripts/buildNative.js", "--sanitize"])
  // AddressSanitizer must be loaded before Node itself. Node leaks a little at exit, so only the loop's leaks count.
  const runtime = execFileSync(process.env.CC || "cc", ["-print-file-name=libasan.so"], { encoding: "utf8" }).trim()
  const env = { LD_PRELOAD: runtime, LSAN_OPTIONS: "exitcode=0" }
  const output = await run(context, folder, ["test/native/stress.ts"], env)
  expect(output).toContain("survived")
  expect(output).not.toMatch(/loop\.c|AddressSanitizer: (?!\d+ byte)|runtime error/)
})

it("does without a compiler, and without a binary that loads, unless the loop is forced", async (context) => {
  const folder = copyProject(context)
  expect(await run(context, folder, ["scripts/buildNative.js"], { CC: "no-such-compiler" })).toContain("no C compiler")
  const choose = program(`try { console.log(chooseLoop()) } catch (error) { console.log(error.message) }`)
  expect(await run(context, folder, choose)).toBe("undefined\n")
  mkdirSync(join(folder, "dist/native"), { recursive: true })
  writeFileSync(join(folder, `dist/native/linux-${process.arch}.node`), "not a binary")
  expect(await run(context, folder, choose)).toBe("undefined\n")
  expect(await run(context, folder, choose, { WEFT_IO: "native" })).toMatch(
    /^WEFT_IO is "native", but .* does not load/
  )
})

it.for([
  { state: "is reading", setUp: "", isAlive: true },
  { state: "is paused", setUp: "socket.pause()", isAlive: true },
  { state: "has read the end", setUp: "peer.end()", isAlive: false },
  { state: "has read the end and is writing", setUp: "peer.end(); socket.write(Buffer.alloc(3e7), {})", isAlive: true },
  { state: "is destroyed", setUp: "socket.destroy()", isAlive: false }
])("keeps the process alive as Node does, for a socket that $state", async ({ setUp, isAlive }, context) => {
  requireLoop(context)
  // Neither the timer nor the peer keeps the process alive, so the timer fires only if the socket does.
  const source = program(`
    const { socket, peer } = await open()
    ${setUp}
    setTimeout(() => (console.log("alive"), process.exit()), ${isAlive ? 50 : 30_000}).unref()`)
  const outputs = ["node", "native"].map((WEFT_IO) => run(context, root, source, { WEFT_IO }))
  expect(await Promise.all(outputs)).toEqual(Array(2).fill(isAlive ? "alive\n" : ""))
})

it("makes a listener's throw an uncaught exception, and still serves the rest of the batch", async (context) => {
  requireLoop(context)
  const source = program(`
    process.on("uncaughtException", ({ message }) => console.log(message))
    const listener = (index) => ({ onSocketData() { pairs[index].socket.destroy(); throw new Error("thrown") } })
    const pairs = [await open(listener(0)), await open(listener(1))]
    for (const { peer } of pairs) peer.write("x")`)
  expect(await run(context, root, source, { WEFT_IO: "native" })).toBe("thrown\nthrown\n")
})
