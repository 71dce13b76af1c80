// Speeds codecs up with Effect's schema compiler. It is separate from Codec.ts to keep the compiler out of browser
// bundles.
import type * as SchemaAST from "effect/SchemaAST"
import { type Codec, SchemaCodec } from "./Codec.ts"

type Enable = (ast: SchemaAST.AST) => void

const compiled = new WeakSet<object>()
let loading: Promise<Enable | undefined> | undefined

// Effect marks the compiler as unstable, so a release may lack it. Bundlers tolerate a missing module only if its
// import is awaited directly inside a try block.
const importCompiler = async (): Promise<Enable | undefined> => {
  try {
    const { enable } = await import("effect/schema/SchemaJITCompiler")
    return enable
  } catch {
    return undefined
  }
}

/** Loads Effect's schema compiler, once. Resolves to undefined if this version of Effect has none. */
export const loadCompiler = (): Promise<Enable | undefined> => (loading ??= importCompiler())

/**
 * Makes a codec several times as fast, as soon as the compiler has loaded. The codec works meanwhile, and stays as it
 * is where the compiler is missing or code generation is forbidden.
 */
export const compile = <A>(codec: Codec<A>): void => {
  if (!(codec instanceof SchemaCodec) || compiled.has(codec)) return
  compiled.add(codec)
  void loadCompiler().then((enable) => enable && codec.effectCodec?.compileWith(enable))
}
