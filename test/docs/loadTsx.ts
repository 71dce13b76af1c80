// Lets Node run the samples that have JSX, which it cannot strip by itself.
import { readFileSync } from "node:fs"
import { registerHooks } from "node:module"
import { transformSync } from "esbuild"

registerHooks({
  load(url, context, next) {
    if (!url.endsWith(".tsx")) return next(url, context)
    const { code } = transformSync(readFileSync(new URL(url), "utf8"), { loader: "tsx", jsx: "automatic" })
    return { format: "module", source: code, shortCircuit: true }
  }
})
