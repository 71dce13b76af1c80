import { execFileSync } from "node:child_process"
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Schema } from "effect"
import { build } from "vite"
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest"
import { Call } from "weft"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import { compile, loadCompiler } from "./compile.ts"

it("generates code for a codec, even one that was used before the compiler loaded", async () => {
  const { input } = Call.make({ input: Schema.Struct({ inGeneratedCode: Schema.String }) })
  const value = { inGeneratedCode: "x" }
  compile(input)
  expect(input.decode(value)).toMatchObject({ success: value })
  await loadCompiler()
  const generate = vi.spyOn(globalThis, "Function")
  onTestFinished(() => generate.mockRestore())
  expect(input.decode(value)).toMatchObject({ success: value })
  expect(generate.mock.calls.join()).toContain("inGeneratedCode")
})

describe("with an Effect that lacks the compiler", () => {
  const root = join(import.meta.dirname, "../../../../..")
  const folder = scratchFolder("no-compiler")
  const run = (file: string) => execFileSync(process.execPath, [file], { cwd: folder, encoding: "utf8" })

  beforeAll(() => {
    const [real, copy] = [root, folder].map((base) => join(base, "node_modules/effect"))
    mkdirSync(join(copy, "dist"), { recursive: true })
    cpSync(join(real, "package.json"), join(copy, "package.json"))
    for (const name of readdirSync(join(real, "dist"))) {
      if (name !== "schema") symlinkSync(join(real, "dist", name), join(copy, "dist", name))
    }
    const filter = (file: string) => !/\.test\./.test(file)
    cpSync(join(root, "libs/contract/src"), join(folder, "src"), { recursive: true, filter })
    cpSync(join(root, "libs/runtime/src"), join(folder, "runtime"), { recursive: true, filter })
    const imports = { "#runtime": "./runtime/internal.ts", "#runtime/build": "./runtime/internal/build.ts" }
    writeFileSync(join(folder, "package.json"), JSON.stringify({ type: "module", imports }))
    writeFileSync(
      join(folder, "main.js"),
      `import * as Schema from "effect/Schema"
      import { Call } from "./src/index.ts"
      import { compile, loadCompiler } from "./src/internal/codecs/compile.ts"
      const { input } = Call.make({ input: Schema.Struct({ a: Schema.String }) })
      compile(input)
      loadCompiler().then((found) => console.log(typeof found, input.decode({ a: "x" })._tag, input.decode({})._tag))`
    )
  })

  it("a codec works in Node", () => {
    expect(run("main.js")).toBe("undefined Success Failure\n")
  })

  it("a program can be bundled, and runs", async () => {
    await build({
      configFile: false,
      root: folder,
      logLevel: "silent",
      ssr: { noExternal: true },
      build: { ssr: "main.js", outDir: "out" }
    })
    expect(run("out/main.js")).toBe("undefined Success Failure\n")
  })
})
