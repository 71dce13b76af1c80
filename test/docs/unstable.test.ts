// Keeps "Versions of Effect" in docs/install.md true to the source.
import { globSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { root } from "../support/process.ts"

const read = (path: string): string => readFileSync(join(root, path), "utf8")

const sources = globSync(["libs/*/src/**/*.ts", "apps/cli/src/**/*.ts"], { cwd: root })
  .filter((path) => !path.endsWith(".test.ts"))
  .map((path) => ({ library: path.split("/")[1], code: read(path) }))

const [section] = /^## Versions of Effect$.*?(?=^## )/ms.exec(read("docs/install.md"))!
const moduleRows = [...section.matchAll(/^- `([^`]+)`.*?: (.*)$/gm)]
const fiberRows = [...section.matchAll(/^\| (`[^|]+)/gm)]

/** The folder of each part of weft that is not named after its own. */
const folders: Record<string, string> = {
  weft: "contract",
  "weft/effect": "server",
  layerSqlite: "sql",
  "npx weft": "cli",
  weft_: "runtime"
}

const quoted = (cell: string): Array<string> => [...cell.matchAll(/`([^`]+)`/g)].map(([, text]) => text)
const sorted = (names: Iterable<string>): Array<string> => [...new Set(names)].toSorted()

const sourceOf = (specifier: string): string => {
  const [, name, path = "index"] = /^(effect|@effect\/[^/]+)(?:\/(.+))?$/.exec(specifier)!
  return read(`node_modules/${name}/src/${/(^|\/)[a-z]+$/.test(path) && path !== "index" ? `${path}/index` : path}.ts`)
}

/** Goes by the first mark in `text`, which for a module is in its header. */
const isUnstable = (text: string): boolean => /@stability (\w+)/.exec(text)?.[1].match(/unstable|experimental/) != null

/** The unstable modules that some code imports, and the unstable members that it uses of stable ones. */
const unstableIn = (code: string): Array<string> =>
  [...code.matchAll(/(?:\* as (\w+) from |from |import\()"((?:effect|@effect\/[^/"]+)(?:\/[^"]+)?)"/g)].flatMap(
    ([, alias, specifier]) => {
      if (unstableMembers(specifier) === "all") return [specifier]
      const used = alias ? [...code.matchAll(new RegExp(`\\b${alias}\\.(\\w+)`, "g"))].map(([, name]) => name) : []
      return used.filter((name) => unstableMembers(specifier).includes(name)).map((name) => `${specifier}.${name}`)
    }
  )

const known = new Map<string, "all" | Array<string>>()
const unstableMembers = (specifier: string): "all" | Array<string> => {
  if (!known.has(specifier)) {
    const text = sourceOf(specifier)
    const members = text.split(/^\/\*\*$/m).flatMap((block) => {
      const [, comment = "", name] = /^(.*?)^ \*\/\nexport (?:declare )?\w+ (\w+)/ms.exec(block) ?? []
      return isUnstable(comment) ? [name] : []
    })
    known.set(specifier, isUnstable(text) ? "all" : members)
  }
  return known.get(specifier)!
}

it("the manual lists each unstable part of Effect that a library uses, and no other", () => {
  const listed = moduleRows.flatMap(([, part, modules]) =>
    quoted(modules).map((module) => `${folders[part] ?? part.replace("weft/", "")}: ${module}`)
  )
  const used = sources.flatMap(({ library, code }) => unstableIn(code).map((module) => `${library}: ${module}`))
  expect(sorted(listed)).toEqual(sorted(used))
})

it("an unstable member of a stable module would be noticed", () => {
  const [name] = unstableMembers("effect/Schema")
  expect(unstableIn(`import * as S from "effect/Schema"\nS.${name}, S.String`)).toEqual([`effect/Schema.${name}`])
})

it("the manual lists each member of a fiber that weft uses, and no other", () => {
  const [body] = /^export interface Fiber<.*?^}/ms.exec(sourceOf("effect/Fiber"))!
  const members = [...body.matchAll(/^ {2}(?:readonly )?(\w+)[:(]/gm)].map(([, name]) => name)
  // Other objects have members with these three names too.
  const pattern = (name: string) =>
    ["id", "context", "cache"].includes(name)
      ? `[fF]iber\\??\\.${name}\\b|\\{ ${name}\\b.*\\}: Fiber\\.`
      : `\\.${name}\\b`
  const used = members.filter((name) => sources.some(({ code }) => new RegExp(pattern(name)).test(code)))
  expect(sorted(fiberRows.flatMap(([, names]) => quoted(names)))).toEqual(sorted(used))
})
