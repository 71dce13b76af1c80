// A PostgreSQL of the test's own, on a free loopback port.
import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import {
  appendFileSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  writeFileSync
} from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { promisify } from "node:util"
import { afterAll, type TestContext } from "vitest"
import { freePort } from "../../scripts/freePort.ts"
import type { Certificates } from "./certificates.ts"
import { requireProgram } from "./programs.ts"

export { freePort }

type Skip = Pick<TestContext, "skip">

const run = promisify(execFile)
const DEBIAN = "/usr/lib/postgresql"

// Debian keeps the server's programs off PATH.
const findPrograms = (context: Skip): string =>
  (existsSync(DEBIAN) ? readdirSync(DEBIAN) : [])
    .toSorted((a, b) => Number(b) - Number(a))
    .map((version) => join(DEBIAN, version, "bin"))
    .find((folder) => existsSync(join(folder, "initdb"))) ?? dirname(realpathSync(requireProgram(context, "initdb")))

const idOfNobody = (flag: string): number => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }))

export class Postgres {
  readonly password = "kept-out-of-logs"
  readonly port: number
  private readonly programs: string
  private readonly folder = mkdtempSync(join(tmpdir(), "weft-postgres-"))
  // PostgreSQL refuses to run as root.
  private readonly user = process.getuid?.() === 0 ? { uid: idOfNobody("-u"), gid: idOfNobody("-g") } : undefined
  private server: { child: ChildProcess; closed: Promise<unknown> } | undefined = undefined
  private databases = 0

  private constructor(programs: string, port: number) {
    this.programs = programs
    this.port = port
  }

  /** The caller removes it. Without PostgreSQL the test is skipped, or fails if CI is set. */
  static async make(context: Skip): Promise<Postgres> {
    const postgres = new Postgres(findPrograms(context), await freePort())
    const { folder, programs, user } = postgres
    try {
      if (user) chownSync(folder, user.uid, user.gid)
      writeFileSync(join(folder, "password"), postgres.password)
      const flags = "-D data -U weft -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync"
      await run(join(programs, "initdb"), flags.split(" "), { cwd: folder, ...user })
      await postgres.start()
      return postgres
    } catch (error) {
      await postgres.remove()
      throw error
    }
  }

  url(database = "postgres"): string {
    return `postgres://weft:${this.password}@127.0.0.1:${this.port}/${database}`
  }

  /** Makes an empty database, and gives its URL. */
  async database(options = ""): Promise<string> {
    const name = `test${++this.databases}`
    await run(join(this.programs, "psql"), ["-X", "-c", `CREATE DATABASE ${name} ${options}`, this.url()])
    return this.url(name)
  }

  /** Runs statements, and gives what psql printed. */
  async psql(url: string, text: string): Promise<string> {
    return (await run(join(this.programs, "psql"), ["-XAt", "-c", text, url])).stdout.trim()
  }

  /** Restarts it with TLS on offer. It still takes plain text, and checks a client's certificate if there is one. */
  async offerTls({ ca, server }: Certificates): Promise<void> {
    const files = { "server.crt": server.cert, "server.key": server.key, "root.crt": ca }
    for (const [name, text] of Object.entries(files)) {
      const path = join(this.folder, "data", name)
      writeFileSync(path, text, { mode: 0o600 })
      if (this.user) chownSync(path, this.user.uid, this.user.gid)
    }
    appendFileSync(join(this.folder, "data/postgresql.conf"), "ssl = on\nssl_ca_file = 'root.crt'\n")
    await this.restart()
  }

  /** Puts a PgBouncer in transaction mode in front of it until the test ends, and gives its port. */
  async pgBouncer(context: Pick<TestContext, "skip" | "onTestFinished">): Promise<number> {
    // Debian keeps it off the PATH of users other than root.
    const program = existsSync("/usr/sbin/pgbouncer") ? "/usr/sbin/pgbouncer" : requireProgram(context, "pgbouncer")
    const port = await freePort()
    const settings = [
      "[databases]",
      `* = host=127.0.0.1 port=${this.port}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "auth_type = scram-sha-256",
      "auth_file = users.txt",
      "pool_mode = transaction",
      // Each transaction finds a session with no prepared statements, which otherwise happens only now and then.
      "server_reset_query_always = 1"
    ]
    writeFileSync(join(this.folder, "users.txt"), `"weft" "${this.password}"\n`)
    writeFileSync(join(this.folder, "pgbouncer.ini"), settings.join("\n"))
    const child = spawn(program, ["pgbouncer.ini"], {
      cwd: this.folder,
      stdio: ["ignore", "ignore", "pipe"],
      ...this.user
    })
    const closed = once(child, "close")
    context.onTestFinished(async () => {
      child.kill("SIGKILL")
      await closed
    })
    let log = ""
    await new Promise<void>((resolve, reject) => {
      child.stderr.setEncoding("utf8").on("data", (text: string) => {
        log = log.slice(-4096) + text
        if (log.includes("process up")) resolve()
      })
      closed.then(() => reject(new Error(`PgBouncer did not start:\n${log}`)), reject)
    })
    return port
  }

  /** Starts it again, on the same port and data, and waits until it takes connections. */
  async start(): Promise<void> {
    if (this.server !== undefined) return
    // Without fsync a commit still outlives the server's processes, and no test cuts the power.
    const settings = [
      `port=${this.port}`,
      "listen_addresses=127.0.0.1",
      "unix_socket_directories=",
      "fsync=off",
      "shared_buffers=16MB",
      "dynamic_shared_memory_type=mmap"
    ]
    const child = spawn(join(this.programs, "postgres"), ["-D", "data", ...settings.flatMap((text) => ["-c", text])], {
      cwd: this.folder,
      stdio: ["ignore", "ignore", "pipe"],
      ...this.user
    })
    const quit = () => child.kill("SIGQUIT")
    process.once("exit", quit)
    // Its children share the pipe, so this waits for them too.
    const closed = once(child, "close").finally(() => {
      process.off("exit", quit)
      this.server = undefined
    })
    this.server = { child, closed }
    let log = ""
    await new Promise<void>((resolve, reject) => {
      child.stderr.setEncoding("utf8").on("data", (text: string) => {
        log = log.slice(-4096) + text
        if (log.includes("ready to accept connections")) resolve()
      })
      closed.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)), reject)
    })
  }

  /**
   * Restarts it through recovery, onto a new timeline with every commit. To its clients that is a failover to a replica
   * that was up to date and has taken over the address.
   */
  async failOver(): Promise<void> {
    await this.stop()
    appendFileSync(join(this.folder, "data/postgresql.conf"), "restore_command = 'false'\n")
    writeFileSync(join(this.folder, "data/recovery.signal"), "")
    await this.start()
  }

  /** Shuts it down cleanly, ending its sessions. */
  stop(): Promise<void> {
    return this.end("SIGINT")
  }

  /** A crash: the next start recovers from the write-ahead log. */
  kill(): Promise<void> {
    return this.end("SIGKILL")
  }

  async restart(): Promise<void> {
    await this.stop()
    await this.start()
  }

  /** Restarts it to copy its files. The returned function restarts it on that copy, as a restore from backup does. */
  async snapshot(): Promise<(options?: { newTimeline?: boolean }) => Promise<void>> {
    const copy = (from: string, to: string) => run("cp", ["-a", from, to], { cwd: this.folder, ...this.user })
    await this.stop()
    await copy("data", "snapshot")
    await this.start()
    return async ({ newTimeline = false } = {}) => {
      await this.stop()
      rmSync(join(this.folder, "data"), { recursive: true })
      await copy("snapshot", "data")
      if (newTimeline) {
        appendFileSync(join(this.folder, "data/postgresql.conf"), "restore_command = 'false'\n")
        writeFileSync(join(this.folder, "data/recovery.signal"), "")
        if (this.user) chownSync(join(this.folder, "data/recovery.signal"), this.user.uid, this.user.gid)
      }
      await this.start()
    }
  }

  async remove(): Promise<void> {
    await this.end("SIGQUIT")
    rmSync(this.folder, { recursive: true, force: true })
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    this.server?.child.kill(signal)
    await this.server?.closed
  }
}

/** Call at the top of a file. Its tests share one server, which runs when one asks for it and goes after the last. */
export const sharedPostgres = (): ((context: Skip) => Promise<Postgres>) => {
  let made: Promise<Postgres> | undefined
  afterAll(async () => (await made)?.remove())
  return async (context) => {
    findPrograms(context)
    const postgres = await (made ??= Postgres.make(context))
    await postgres.start()
    return postgres
  }
}
