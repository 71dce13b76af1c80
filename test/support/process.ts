// Programs as real processes, which import the built package and not its source.
import { type ChildProcess, spawn } from "node:child_process"
import { EventEmitter, once } from "node:events"
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"

/** The top of the repository. */
export const root = join(import.meta.dirname, "../..")

const compileCache = join(root, "node_modules/.cache/weft-compile")

export class NodeProcess {
  stdout = ""
  stderr = ""
  running = true
  /** The exit code, or the signal that ended it. All output has arrived by then. */
  readonly exited: Promise<number | string>
  private readonly child: ChildProcess
  private readonly changes = new EventEmitter()

  constructor(
    args: ReadonlyArray<string>,
    env: Record<string, string> = {},
    cwd: string = root,
    program = process.execPath
  ) {
    this.child = spawn(program, args, {
      cwd,
      env: { ...process.env, FORCE_COLOR: undefined, NO_COLOR: "1", NODE_COMPILE_CACHE: compileCache, ...env },
      stdio: ["ignore", "pipe", "pipe"]
    })
    for (const name of ["stdout", "stderr"] as const) {
      this.child[name]!.setEncoding("utf8").on("data", (text: string) => {
        this[name] += text
        this.changes.emit("change")
      })
    }
    this.exited = once(this.child, "close").then(([code, signal]) => {
      this.running = false
      this.changes.emit("change")
      return code ?? signal
    })
  }

  get pid(): number {
    return this.child.pid!
  }

  get output(): string {
    return this.stdout + this.stderr
  }

  /** Waits for output that matches, and fails if the process ends first. */
  async printed(pattern: RegExp): Promise<RegExpExecArray> {
    while (true) {
      const match = pattern.exec(this.output)
      if (match !== null) return match
      if (!this.running) throw new Error(`The process ended without printing ${pattern}:\n${this.output}`)
      await once(this.changes, "change")
    }
  }

  stop(signal: NodeJS.Signals = "SIGKILL"): Promise<number | string> {
    this.child.kill(signal)
    return this.exited
  }
}

/** Starts the reference server on a free port. The caller stops it. */
export const startReference = async (
  env: Record<string, string> = {}
): Promise<{ server: NodeProcess; url: string }> => {
  const server = new NodeProcess(["test/reference/server.ts"], { PORT: "0", ...env })
  const [, url] = await server.printed(/Listening on (\S+)\n/)
  return { server, url }
}

/** The most memory that this process has had resident. On Linux, maxRSS would start at the size of its parent. */
export const peakResidentBytes = (): number =>
  existsSync("/proc/self/status")
    ? 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))![1])
    : 1024 * process.resourceUsage().maxRSS
