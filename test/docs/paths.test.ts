// Checks that the files and folders which the docs name in backticks exist. Links are checked in links.test.ts.
import { existsSync, globSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { root } from "../support/process.ts"

const ARCHITECTURE = "docs/architecture.md"
const FROM_ROOT = /^(libs|apps|test|docs|scripts|\.ci)\/[\w./-]*$/
const FILE_OR_FOLDER = /^\w[\w./-]*(\.ts|\/)$/

const libraries = readdirSync(join(root, "libs"))
const read = (page: string) => readFileSync(join(root, page), "utf8")
const exists = (...parts: Array<string>) => existsSync(join(root, ...parts))
const codeSpans = (text: string) =>
  [...text.replaceAll(/^ *```[^]*?^ *```/gm, "").matchAll(/`([^`\n]+)`/g)].map(([, span]) => span)

const isInLibrary = (library: string, path: string) =>
  exists("libs", library, "src/internal", path) || exists("libs", library, "src", path)

/** Returns the paths that start at the repository's root, also inside a command, and do not exist. */
const missingFromRoot = (text: string) =>
  codeSpans(text)
    .flatMap((span) => span.split(" "))
    .filter((word) => FROM_ROOT.test(word) && !exists(word))

/** Pairs each heading with the text below it. */
const sectionsOf = (text: string) => text.split(/^#+ /m).map((body) => ({ heading: body.split("\n")[0], body }))

/**
 * Returns the short paths of the architecture page that do not exist. Under a library's heading a path is relative to
 * that library. Elsewhere it starts with the library's name, or with `src/` if it is about every library.
 */
const missingShortPaths = (text: string) =>
  sectionsOf(text).flatMap(({ heading, body }) =>
    codeSpans(body).filter((path) => {
      if (!FILE_OR_FOLDER.test(path) || FROM_ROOT.test(path)) return false
      if (libraries.includes(heading)) return !isInLibrary(heading, path)
      const [first, ...rest] = path.split("/")
      if (first === "src") return !libraries.some((library) => exists("libs", library, path))
      return !isInLibrary(first, rest.join("/"))
    })
  )

it("every path from the repository's root exists", () => {
  const pages = globSync(["*.md", "docs/*.md"], { cwd: root })
  expect(pages).toContain(ARCHITECTURE)
  expect(pages.flatMap((page) => missingFromRoot(read(page)).map((path) => `${page}: ${path}`))).toEqual([])
})

it("every file and folder that the architecture page names exists", () => {
  expect(missingShortPaths(read(ARCHITECTURE))).toEqual([])
})

it("the architecture page names every library's folders", () => {
  const sections = sectionsOf(read(ARCHITECTURE))
  const unnamed = libraries.flatMap((library) => {
    const body = sections.find(({ heading }) => heading === library)?.body
    if (body === undefined) return [library]
    return readdirSync(join(root, "libs", library, "src/internal"), { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && !body.includes(`\`${entry.name}/`))
      .map(({ name }) => `${library}/${name}`)
  })
  expect(unnamed).toEqual([])
})

it("a missing path would be noticed", () => {
  expect(missingFromRoot("`libs/hub` and `npx vitest run libs/gone`")).toEqual(["libs/gone"])
  expect(missingShortPaths("## Paths\n`hub/Hub.ts` `hub/Gone.ts`\n### hub\n`topics/` `turn/`")).toEqual([
    "hub/Gone.ts",
    "turn/"
  ])
})
