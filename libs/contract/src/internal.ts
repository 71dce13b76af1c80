// What weft's other libraries import from this one, as `#contract`. None of it is public.
export { type Codec, isSchemaCodec, noError, SchemaCodec, type SchemaFor } from "./internal/codecs/Codec.ts"
export { compile } from "./internal/codecs/compile.ts"
export { freeze } from "./internal/codecs/incremental/freeze.ts"
export { IncrementalCodec } from "./internal/codecs/incremental/IncrementalCodec.ts"
export { formatIssues, type Issues } from "./internal/codecs/issues.ts"
export { mapEncoded, oncePerNode } from "./internal/codecs/rewriteAst.ts"
export { viewCodec } from "./internal/codecs/viewCodec.ts"
export type { Inferred } from "./internal/Inferred.ts"
