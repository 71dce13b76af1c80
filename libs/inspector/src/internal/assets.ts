// Bundles the page from its source. This module is `#inspector/assets` only where weft itself runs from source. In the
// package, that is the module in which scripts/buildPage.js has stored this one's result.
import { readFileSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname, join } from "node:path"
import { build } from "esbuild"

/** The packages whose code is in the script. Their licences ask for their notices to go with it. */
const BUNDLED = ["effect", "react"]

export const loadAssets = async (): Promise<{ readonly script: string; readonly style: string }> => {
  const { resolve } = createRequire(import.meta.url)
  const folderOf = (name: string): string => dirname(resolve(`${name}/package.json`))
  const notices = BUNDLED.map((name) => `${name}\n\n${readFileSync(join(folderOf(name), "LICENSE"), "utf8")}`)
  const bundle = async (file: string): Promise<string> => {
    const { outputFiles } = await build({
      entryPoints: [join(folderOf("weft"), "libs/inspector/page", file)],
      bundle: true,
      minify: true,
      write: false,
      format: "esm",
      target: "es2022",
      jsx: "automatic",
      conditions: ["weft-source", "production"],
      legalComments: "none",
      banner: { js: `/*\n${notices.join("\n")}*/` }
    })
    return outputFiles[0].text
  }
  return { script: await bundle("main.tsx"), style: await bundle("style.css") }
}
