// A page's samples as files in a folder of their own, to type-check and to run.
import { globSync, mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { freePort } from "../../scripts/freePort.ts"
import { NodeProcess, root } from "../support/process.ts"
import { findSamples, type Sample, SAMPLE_PORT } from "./samples.ts"

const announce = new URL("announce.ts", import.meta.url).href
const loadTsx = new URL("loadTsx.ts", import.meta.url).href

export class Page {
  private readonly folder: string
  private readonly samples: ReadonlyArray<Sample>
  private readonly processes: Array<NodeProcess> = []

  /** `folder` must be inside the repository, where `weft` names the built package. */
  constructor(folder: string, markdown: string) {
    this.folder = folder
    // A file in a folder is part of the Next.js app, which test/package builds and runs.
    this.samples = findSamples(markdown).filter(({ file }) => !file.includes("/"))
    mkdirSync(folder, { recursive: true })
    this.write("8080", folder)
  }

  /** The programs that its samples need, beside Node. */
  get programs(): Array<string> {
    return this.samples.flatMap(({ interpreter, code }) =>
      interpreter ? [/\bcurl\b/.test(code) ? "curl" : interpreter] : []
    )
  }

  /** Runs the samples in order, and throws at the first that fails or prints something else. */
  async run(): Promise<void> {
    const port = String(await freePort())
    // A copy, because the type check may be reading the originals.
    const cwd = join(this.folder, "run")
    mkdirSync(cwd, { recursive: true })
    this.write(port, cwd)

    const check = (sample: Sample, program: NodeProcess, ok: boolean): void => {
      const where = `The sample at line ${sample.line}`
      if (!ok) throw new Error(`${where} failed:\n${program.output}`)
      if (sample.output === undefined) return
      const printed = program.stdout.replaceAll(new RegExp(`\\b${port}\\b`, "g"), "8080")
      expect(printed.trimEnd(), `${where} printed something else`).toBe(sample.output.trimEnd())
    }

    let stopServer: (() => Promise<void>) | undefined
    for (const sample of this.samples.filter((sample) => !this.isLibrary(sample) && !needsBrowser(sample))) {
      if (sample.serves) await stopServer?.()
      const args = sample.serves ? ["--import", announce, sample.file] : [sample.file]
      if (sample.file.endsWith(".tsx")) args.unshift("--import", loadTsx)
      // A proxy in the environment must not get the requests of curl or Python.
      const program = new NodeProcess(args, { no_proxy: "*" }, cwd, sample.interpreter)
      this.processes.push(program)
      if (!sample.serves) {
        check(sample, program, (await program.exited) === 0)
        continue
      }
      await program.printed(/\[listening\]/)
      // Effect's runMain ends with 130 on a signal that it has handled.
      stopServer = async () => check(sample, program, [0, 130, "SIGTERM"].includes(await program.stop("SIGTERM")))
    }
    await stopServer?.()
  }

  /** Ends whatever a failure has left running. */
  async close(): Promise<void> {
    await Promise.all(this.processes.map((program) => program.stop()))
  }

  // The blank lines make an error's line number the page's own.
  private write(port: string, folder: string): void {
    for (const { file, line, code } of this.samples) {
      writeFileSync(join(folder, file), `${"\n".repeat(line)}${code.replaceAll(SAMPLE_PORT, port)}`)
    }
  }

  /** A sample that another imports runs there, and needs no process of its own. */
  private isLibrary({ file, output, serves }: Sample): boolean {
    const imported = new RegExp(`^import (?!type )[^"]*"\\./${file}"`, "m")
    return output === undefined && !serves && this.samples.some(({ code }) => imported.test(code))
  }
}

const needsBrowser = ({ code }: Sample): boolean => code.includes('from "react-dom/client"')

/** Checks every page under `folder`, with a user's settings. Gives the compiler's complaints. */
export const typeCheck = async (folder: string): Promise<string> => {
  // Samples with JSX are a program of their own, so that the rest are shown not to need the DOM's types.
  return (await compile(folder, "*/*.ts", [])) + (await compile(folder, "*/*.tsx", ["dom"]))
}

const compile = async (folder: string, files: string, libs: ReadonlyArray<string>): Promise<string> => {
  if (globSync(files, { cwd: folder }).length === 0) return ""
  const compilerOptions = {
    customConditions: [],
    jsx: "react-jsx",
    lib: ["es2024", "esnext.disposable", ...libs],
    noUnusedLocals: false,
    rootDir: "."
  }
  const config = { extends: join(root, "tsconfig.base.json"), compilerOptions, include: [files] }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config))
  const compiler = new NodeProcess([join(root, "node_modules/typescript/bin/tsc"), "--pretty", "false"], {}, folder)
  const code = await compiler.exited
  return code === 0 ? "" : `${compiler.output}tsc ended with ${code}.`
}
