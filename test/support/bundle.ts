import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { build, type Rolldown } from "vite"

/** Builds a page's script for production with Vite, from weft's source, without React. `imports` holds every specifier it met. */
export const bundle = async (folder: string, source: string) => {
  const input = join(folder, "main.js")
  writeFileSync(input, source)
  const imports = new Set<string>()
  const built = await build({
    configFile: false,
    root: folder,
    logLevel: "silent",
    resolve: { conditions: ["weft-source", "browser", "production"] },
    plugins: [{ name: "imports", enforce: "pre", resolveId: (specifier) => void imports.add(specifier) }],
    build: { write: false, modulePreload: false, rolldownOptions: { input, external: ["react"] } }
  })
  const [{ code, modules }] = (built as Rolldown.RolldownOutput).output
  return { code, modules, imports: [...imports] }
}

/** Makes one file in `folder` of a program and the built package. It starts in a third of the time. Gives its path. */
export const bundleProgram = async (folder: string, program: string): Promise<string> => {
  await build({
    configFile: false,
    root: folder,
    logLevel: "silent",
    ssr: { noExternal: true },
    build: { ssr: program, rolldownOptions: { output: { entryFileNames: "main.mjs" } } }
  })
  return join(folder, "dist/main.mjs")
}
