import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, it, onTestFinished } from "vitest"
import { NodeProcess, root } from "../support/process.ts"

/** Lints the files as a library's source, with the project's rules. Returns the code of each complaint. */
const lint = async (files: Record<string, string>): Promise<Array<string>> => {
  const folder = mkdtempSync(join(tmpdir(), "weft-lint-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  copyFileSync(join(root, ".oxlintrc.json"), join(folder, ".oxlintrc.json"))
  mkdirSync(join(folder, "libs/hub/src"), { recursive: true })
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, "libs/hub/src", name), text)
  const linter = new NodeProcess([join(root, "node_modules/oxlint/bin/oxlint"), "--format=json"], {}, folder)
  await linter.exited
  const diagnostics: Array<{ code: string }> = JSON.parse(linter.stdout).diagnostics
  return diagnostics.map(({ code }) => code)
}

const owner = 'import type { Part } from "./part.ts"\nexport interface Owner { part: Part }\n'

it("refuses two files that import only types from each other", async () => {
  const part = 'import type { Owner } from "./owner.ts"\nexport interface Part { owner: Owner }\n'
  expect(await lint({ "owner.ts": owner, "part.ts": part })).toEqual([
    expect.stringContaining("no-cycle"),
    expect.stringContaining("no-cycle")
  ])
})

it("allows a type import in one direction", async () => {
  expect(await lint({ "owner.ts": owner, "part.ts": "export interface Part { name: string }\n" })).toEqual([])
})
