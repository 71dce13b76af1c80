import { readdirSync, readFileSync } from "node:fs"
import { basename, join } from "node:path"
import { describe, expect, it } from "vitest"
import { root } from "../support/process.ts"
import { requireProgram } from "../support/programs.ts"
import { scratchFolder } from "../support/scratch.ts"
import { Page, typeCheck } from "./Page.ts"
import { findSamples } from "./samples.ts"

const folder = scratchFolder("docs")
const manual = readdirSync(join(root, "docs")).filter((name) => name.endsWith(".md"))
const pages = ["README.md", ...manual.map((name) => `docs/${name}`)]
  .map((path) => ({ path, markdown: readFileSync(join(root, path), "utf8") }))
  .filter(({ markdown }) => findSamples(markdown).length > 0)
  .map(({ path, markdown }) => ({ path, page: new Page(join(folder, basename(path)), markdown) }))

describe.concurrent("the samples", () => {
  it("type-check against the built package", async () => {
    expect(await typeCheck(folder)).toBe("")
  })

  it.for(pages)("of $path run, and print what it says", async ({ page }, context) => {
    for (const program of page.programs) requireProgram(context, program)
    context.onTestFinished(() => page.close())
    await page.run()
  })
})
