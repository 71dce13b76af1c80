import { join } from "node:path"
import { expect, it, onTestFinished } from "vitest"
import { scratchFolder } from "../support/scratch.ts"
import { Page, typeCheck } from "./Page.ts"

const folder = scratchFolder("pages")
const block = (language: string, body: string) => `\`\`\`${language}\n${body}\n\`\`\`\n\n`
let count = 0

const run = (...blocks: Array<string>) => {
  const page = new Page(join(folder, `${count++}`), blocks.join(""))
  onTestFinished(() => page.close())
  return page.run()
}

it("fails a sample that throws", async () => {
  await expect(run(block("ts", 'throw new Error("broken")'))).rejects.toThrow(/line 1 failed[^]*broken/)
})

it("fails a sample that prints something else", async () => {
  const library = block("ts", "// two.ts\nexport const two = 2")
  const program = block("ts", 'import { two } from "./two.ts"\nconsole.log(two)')
  await run(library, program, block("text", "2"))
  await expect(run(library, program, block("text", "3"))).rejects.toThrow("line 6 printed something else")
})

it("runs a shell sample that has the port and says what it prints", async () => {
  await expect(run(block("sh", "echo 8080"), block("text", "8081"))).rejects.toThrow("printed something else")
})

it("fails a server that ends before it listens", async () => {
  await expect(run(block("ts", "// Layer.launch on 8080"))).rejects.toThrow("ended without printing")
})

it("reports a type error at its line of the page", async () => {
  const pages = join(folder, "typed")
  new Page(join(pages, "page.md"), `# Title\n\n${block("ts", 'export const n: number = "one"')}`)
  expect(await typeCheck(pages)).toContain("page.md/line-3.ts(4,14): error TS2322")
})

it("runs and type-checks a sample with JSX", async () => {
  await run(block("tsx", "console.log((<p />).type)"), block("text", "p"))
  const pages = join(folder, "jsx")
  new Page(join(pages, "page.md"), block("tsx", "export const link = <a href={1} />"))
  expect(await typeCheck(pages)).toContain("page.md/line-1.tsx(2,24): error TS2322")
})
