// Builds page/ into dist/, which src/main.ts serves.
import { join } from "node:path"
import { defineConfig } from "vite"

export default defineConfig({
  root: join(import.meta.dirname, "page"),
  logLevel: "warn",
  build: {
    outDir: "../dist",
    emptyOutDir: true,
    // The hooks are marked "use client" for server components, which this app does not have.
    rolldownOptions: { checks: { moduleLevelDirective: false } }
  }
})
