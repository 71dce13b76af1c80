// The processes under test: where they run, and what they use.
import { type ChildProcess, execFile, execFileSync, spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { findPrograms } from "../support/programs.ts"
import { Crowd } from "./load/Crowd.ts"
import type { Usage } from "./probe.ts"

/** A file, from this folder, that prints "Listening on URL" once it does. */
export interface Program {
  readonly label: string
  readonly file: string
  readonly env?: Record<string, string>
  /** Whether Bun runs it, and not Node. */
  readonly needsBun?: true
}

export const servers = {
  weft: { label: "weft", file: "../reference/server.ts" },
  ws: { label: "ws", file: "servers/ws.ts" },
  bun: { label: "Bun", file: "servers/bun.js", needsBun: true },
  socketIo: { label: "Socket.IO", file: "servers/socketIo.ts" },
  trpc: { label: "tRPC", file: "servers/trpc.ts" },
  effectRpc: { label: "Effect RPC", file: "servers/effectRpc.ts" }
} satisfies Record<string, Program>

/** Bun is a large download that only this needs, so it is not among the dev dependencies. npm puts its own on PATH. */
export const bun: string | undefined = findPrograms("bun").at(0)

// The cores that this process may use. None is known without taskset.
const affinity = spawnSync("taskset", ["-cp", `${process.pid}`], { encoding: "utf8" }).stdout ?? ""
const cores = (affinity.replace(/.*:/, "").match(/\d+(-\d+)?/g) ?? []).flatMap((range) => {
  const [first, last = first] = range.split("-").map(Number)
  return Array.from({ length: last - first + 1 }, (_, index) => first + index)
})

export const canPin = cores.length > 1

const moveSelf = (to: ReadonlyArray<number>): void =>
  void execFileSync("taskset", ["-acp", to.join(), `${process.pid}`], { stdio: "ignore" })

// A REDIS_URL or NODE_OPTIONS left in the shell would change what is measured.
const cleanEnv = {
  PATH: process.env.PATH,
  TMPDIR: tmpdir(),
  NODE_ENV: "production",
  PORT: "0",
  WEFT_IO: process.env.WEFT_IO
}

export class ServerProcess {
  port = 0
  private readonly child: ChildProcess
  private readonly closed: Promise<unknown>
  private readonly label: string

  private constructor({ label, file, env, needsBun }: Program, core: number | undefined) {
    const probe = new URL("probe.ts", import.meta.url)
    const runtime = needsBun ? [bun!, "--preload", fileURLToPath(probe)] : [process.execPath, "--import", probe.href]
    const line = [...runtime, "--expose-gc", join(import.meta.dirname, file)]
    const [command, ...args] = core === undefined ? line : ["taskset", "-c", `${core}`, ...line]
    this.child = spawn(command, args, { env: { ...cleanEnv, ...env }, stdio: ["ignore", "pipe", "inherit", "ipc"] })
    this.closed = once(this.child, "close")
    this.label = label
  }

  static async start(program: Program, core?: number): Promise<ServerProcess> {
    const server = new ServerProcess(program, core)
    const listening = new Promise<number>((resolve) =>
      createInterface({ input: server.child.stdout! }).on("line", (line) => {
        const port = /^Listening on \S+:(\d+)/.exec(line)?.[1]
        if (port === undefined) console.error(`${program.label}: ${line}`)
        else resolve(Number(port))
      })
    )
    server.port = await server.whileAlive(listening)
    return server
  }

  /** "memory" collects garbage first. */
  async usage(question: "cpu" | "memory"): Promise<Usage> {
    const answered = once(this.child, "message")
    this.child.send(question)
    return (await this.whileAlive(answered))[0]
  }

  /** Does the work, and adds what it cost. A busy share of 1 is one whole core. */
  async time<Result extends { readonly messages: number }>(work: () => Promise<Result>) {
    const before = await this.usage("cpu")
    const [start, ownStart] = [performance.now(), process.cpuUsage()]
    const result = await work()
    const [micros, own] = [(performance.now() - start) * 1000, process.cpuUsage(ownStart)]
    const after = await this.usage("cpu")
    const spent = after.cpuMicros - before.cpuMicros
    return {
      ...result,
      cpuMicros: spent / result.messages,
      loadMicros: (own.user + own.system) / result.messages,
      serverBusy: spent / (after.atMicros - before.atMicros),
      loadBusy: (own.user + own.system) / micros
    }
  }

  /** Does the work, and gives what it made and the memory that it left in use, divided by `units`. */
  async weigh<A>(units: number, work: () => Promise<A>) {
    const before = await this.usage("memory")
    const made = await work()
    const after = await this.usage("memory")
    return {
      made,
      residentBytes: (after.residentBytes - before.residentBytes) / units,
      heapBytes: (after.heapBytes - before.heapBytes) / units
    }
  }

  async stop(): Promise<void> {
    this.child.kill("SIGKILL")
    await this.closed
  }

  private whileAlive<A>(work: Promise<A>): Promise<A> {
    const ended = this.closed.then(() => Promise.reject(new Error(`The ${this.label} server ended early.`)))
    return Promise.race([work, ended])
  }
}

/** Lends a fresh server on one core, and a crowd to load it from another. */
export const withServer = async <A>(
  program: Program,
  use: (server: ServerProcess, crowd: Crowd) => Promise<A>
): Promise<A> => {
  const server = await ServerProcess.start(program, canPin ? cores[0] : undefined)
  const crowd = new Crowd()
  try {
    if (canPin) moveSelf(cores.slice(-1))
    const result = await use(server, crowd)
    crowd.check()
    return result
  } finally {
    crowd.close()
    await server.stop()
    if (canPin) moveSelf(cores)
  }
}

/** Runs a file of programs/, which measures itself and prints its figures as JSON. */
export const runProgram = async <Field extends string>(
  file: string,
  ...args: Array<string | number>
): Promise<Record<Field, number>> => {
  const command = ["--expose-gc", join(import.meta.dirname, "programs", file), ...args.map(String)]
  return JSON.parse((await promisify(execFile)(process.execPath, command, { env: cleanEnv })).stdout)
}

/** Lends a temporary folder. */
export const withFolder = <A>(use: (folder: string) => Promise<A>): Promise<A> => {
  const folder = mkdtempSync(join(tmpdir(), "weft-bench-"))
  const remove = () => rmSync(folder, { recursive: true, force: true })
  process.once("exit", remove)
  return use(folder).finally(() => {
    process.off("exit", remove)
    remove()
  })
}

/** Like `runProgram`, and gives the program a temporary folder as its first argument. */
export const runInFolder = (file: string, ...args: Array<string | number>): Promise<Record<string, number>> =>
  withFolder((folder) => runProgram(file, folder, ...args))
