import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { beforeAll, expect, it } from "vitest"
import { NodeProcess, root } from "../support/process.ts"

// The order is read from the manual, so that the two cannot drift apart.
const table = readFileSync(join(root, "docs/architecture.md"), "utf8").matchAll(/^\| `libs\/(\w+)`.*$/gm)
const libraries = [...table].map(([row, name]) => ({ name, browser: /\| yes +\|$/.test(row) }))
const specifiers = (name: string) => [name === "rpc" ? "weft" : `weft/${name}`, `#${name}`]

const cases: Array<{ from: string; specifier: string; refused: boolean }> = [
  ...libraries.flatMap((library, rank) => {
    const from = `libs/${library.name}`
    const imports = libraries.flatMap((other, otherRank) => {
      if (other === library) return []
      const refused = otherRank > rank || (library.browser && !other.browser)
      return [
        ...specifiers(other.name).map((specifier) => ({ from, specifier, refused })),
        { from, specifier: `../../${other.name}/src/index.ts`, refused: true }
      ]
    })
    return [
      ...imports,
      ...["node:buffer", "buffer"].map((specifier) => ({
        from,
        specifier,
        refused: library.browser || specifier === "buffer"
      }))
    ]
  }),
  { from: "libs/protocol", specifier: "node:net", refused: true },
  { from: "apps/chat", specifier: "#hub", refused: true },
  { from: "apps/chat", specifier: "weft/hub", refused: false }
]

const fileOf = (index: number) => `${cases[index].from}/src/case${index}.ts`
let flagged: Set<string>

beforeAll(async () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-lint-"))
  copyFileSync(join(root, ".oxlintrc.json"), join(folder, ".oxlintrc.json"))
  for (const [index, { specifier }] of cases.entries()) {
    const path = join(folder, fileOf(index))
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(path, `import { thing } from "${specifier}"\nexport const used = thing\n`)
  }
  const linter = new NodeProcess([join(root, "node_modules/oxlint/bin/oxlint"), "--format=json"], {}, folder)
  await linter.exited
  const diagnostics: Array<{ code: string; filename: string }> = JSON.parse(linter.stdout).diagnostics
  const ours = diagnostics.filter(({ code }) => /no-restricted-imports|prefer-node-protocol/.test(code))
  flagged = new Set(ours.map(({ filename }) => filename.replaceAll("\\", "/")))
  return () => rmSync(folder, { recursive: true })
})

it("refuses an import of a later library, and of Node in a browser library", () => {
  expect(cases).toContainEqual({ from: "libs/hub", specifier: "weft/server", refused: true })
  expect(cases).toContainEqual({ from: "libs/contract", specifier: "node:buffer", refused: true })
  expect(cases.filter(({ refused }, index) => refused && !flagged.has(fileOf(index)))).toEqual([])
})

it("allows an import of an earlier library", () => {
  expect(cases).toContainEqual({ from: "libs/server", specifier: "weft/hub", refused: false })
  expect(cases.filter(({ refused }, index) => !refused && flagged.has(fileOf(index)))).toEqual([])
})
