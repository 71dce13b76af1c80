// The native loop, for tests that cannot run without it.
import type { TestContext } from "vitest"
import { NativeLoop } from "../../libs/io/src/internal/native/NativeLoop.ts"
import { lacking } from "./programs.ts"

export const requireLoop = (context: Pick<TestContext, "skip">): NativeLoop => {
  if (process.platform !== "linux") return context.skip("The native loop is for Linux only.")
  const loop = NativeLoop.get()
  return loop instanceof Error ? lacking(context, "`npm run build` to have found a C compiler") : loop
}
