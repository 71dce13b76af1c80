// Bundles the inspector's page into a module in dist, after the compiler has run. It is a module and not a file to read,
// so that a user's bundler takes it along.
import { renameSync, writeFileSync } from "node:fs"
import { fileURLToPath } from "node:url"

const folder = new URL("../dist/libs/inspector/src/internal/", import.meta.url)
const { loadAssets } = await import(new URL("assets.js", folder).href)
const target = fileURLToPath(new URL("assets.built.js", folder))
// A running server may load the module at any moment, so it never sees half of one.
const temporary = `${target}.${process.pid}`
writeFileSync(temporary, `export const loadAssets = async () => (${JSON.stringify(await loadAssets())})\n`)
renameSync(temporary, target)
