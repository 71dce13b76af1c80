import { readFileSync } from "node:fs"
import { stripTypeScriptTypes } from "node:module"
import { runInNewContext } from "node:vm"
import { expect, it } from "vitest"

it("uses the compilers' stand-in symbols, and no key named undefined, on a platform without Symbol.dispose", () => {
  const source = stripTypeScriptTypes(readFileSync(new URL("dispose.ts", import.meta.url), "utf8"))
  const script = `${source.replaceAll("export const", "const")}; ({ ...disposes(1), ...asyncDisposes(2) })`
  const members: object = runInNewContext(script, { Symbol: { for: Symbol.for } })
  expect(Reflect.ownKeys(members)).toEqual([Symbol.for("Symbol.dispose"), Symbol.for("Symbol.asyncDispose")])
})
