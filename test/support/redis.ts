// A Redis of the test's own, on a free loopback port.
import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"
import { appendFileSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { RedisClient } from "redis"
import { afterAll, type TestContext } from "vitest"
import { freePort } from "./postgres.ts"
import { requireProgram } from "./programs.ts"

export type Skip = Pick<TestContext, "skip">
export type RedisProgram = "redis-server" | "valkey-server"

/** Unlike `createClient`, it builds the client's class only once, which takes longer than a command does. */
const createClient = RedisClient.factory({ RESP: 2 })

export class Redis {
  readonly password = "kept-out-of-logs"
  readonly port: number
  private readonly program: string
  private readonly extra: ReadonlyArray<string>
  private readonly folder = mkdtempSync(join(tmpdir(), "weft-redis-"))
  private server: { child: ChildProcess; closed: Promise<unknown> } | undefined = undefined

  private constructor(program: string, port: number, extra: ReadonlyArray<string>) {
    this.program = program
    this.port = port
    this.extra = extra
  }

  /** `extra` goes on its command line. The caller removes it. Without Redis the test is skipped, or fails if CI is set. */
  static async make(
    context: Skip,
    extra: ReadonlyArray<string> = [],
    program: RedisProgram = "redis-server"
  ): Promise<Redis> {
    const redis = new Redis(requireProgram(context, program), await freePort(), extra)
    await redis.start().catch(async (error: unknown) => {
      await redis.remove()
      throw error
    })
    return redis
  }

  get isRunning(): boolean {
    return this.server !== undefined
  }

  /** Give a relay's port to go through it. */
  url(port = this.port): string {
    return `redis://:${this.password}@127.0.0.1:${port}`
  }

  /** Runs one command, on a connection of its own. */
  async command<A = unknown>(...args: Array<string>): Promise<A> {
    // The client takes RESP from these options, although the factory's type leaves it out.
    const options = { url: this.url(), RESP: 2, socket: { reconnectStrategy: false } } as const
    const client = createClient(options)
    await client.on("error", () => {}).connect()
    return client.sendCommand<A>(args).finally(() => client.isOpen && client.destroy())
  }

  /** One field of its INFO, or undefined if it has none of that name. */
  async info(field: string): Promise<string | undefined> {
    return new RegExp(`^${field}:(\\S+)`, "m").exec(await this.command<string>("INFO", "all"))?.[1]
  }

  /** Takes the snapshot that `start("snapshot")` goes back to. Nothing else is ever saved. */
  async snapshot(): Promise<void> {
    await this.command("SAVE")
  }

  /** Starts it again on the same port, and waits until it takes connections. */
  async start(from: "empty" | "snapshot" = "empty"): Promise<void> {
    if (this.server !== undefined) return
    if (from === "empty") rmSync(join(this.folder, "dump.rdb"), { force: true })
    const flags = ["--port", `${this.port}`, "--bind", "127.0.0.1", "--save", "", "--requirepass", this.password]
    // A Sentinel does not start without a file to keep its state in.
    if (this.extra.includes("--sentinel")) {
      appendFileSync(join(this.folder, "sentinel.conf"), "")
      flags.unshift("sentinel.conf")
    }
    const child = spawn(this.program, [...flags, ...this.extra], { cwd: this.folder, stdio: "pipe" })
    const quit = () => child.kill("SIGKILL")
    process.once("exit", quit)
    const closed = once(child, "close").finally(() => {
      process.off("exit", quit)
      this.server = undefined
    })
    this.server = { child, closed }
    let log = ""
    await new Promise<void>((resolve, reject) => {
      for (const output of [child.stdout, child.stderr]) {
        output.setEncoding("utf8").on("data", (text: string) => {
          if (/Ready to accept connections|Sentinel ID is/i.test((log = log.slice(-4096) + text))) resolve()
        })
      }
      closed.then(() => reject(new Error(`Redis did not start:\n${log}`)), reject)
    })
  }

  /** Shuts it down cleanly, without saving. */
  stop(): Promise<void> {
    return this.end("SIGTERM")
  }

  /** Stops its process until `thaw`. Connections stay open, and nothing answers. */
  freeze(): void {
    this.server?.child.kill("SIGSTOP")
  }

  thaw(): void {
    this.server?.child.kill("SIGCONT")
  }

  /** A crash. */
  kill(): Promise<void> {
    return this.end("SIGKILL")
  }

  async restart(from: "empty" | "snapshot" = "empty"): Promise<void> {
    await this.kill()
    await this.start(from)
  }

  async remove(): Promise<void> {
    await this.kill()
    rmSync(this.folder, { recursive: true, force: true })
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    this.server?.child.kill(signal)
    await this.server?.closed
  }
}

/** Call at the top of a file. Its tests share one Redis, which runs when one asks for it and goes after the last. */
export const sharedRedis = (): ((context: Skip) => Promise<Redis>) => {
  let made: Promise<Redis> | undefined
  afterAll(async () => (await made)?.remove())
  return async (context) => {
    requireProgram(context, "redis-server")
    const redis = await (made ??= Redis.make(context))
    await redis.start()
    return redis
  }
}
