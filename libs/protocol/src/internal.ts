export { Chunk } from "./internal/Chunk.ts"
export { checkCloseCode, encodeClose } from "./internal/close.ts"
export { Deflater, withoutTail } from "./internal/Deflater.ts"
export { checkDrafts } from "./internal/drafts.ts"
export {
  checkOutgoing,
  controlPayload,
  encodeFrame,
  FIN,
  firstByte,
  roomFor,
  RSV1,
  wholeMessage,
  writeFrame
} from "./internal/encode.ts"
export { joinHeaders, listOf } from "./internal/httpHeaders.ts"
export { headParser } from "./internal/httpParser.ts"
export { Inflater } from "./internal/Inflater.ts"
export { Joiner } from "./internal/Joiner.ts"
export { resolveRules, type Rules } from "./internal/limits.ts"
export { randomMask } from "./internal/mask.ts"
export { compressionSettings } from "./internal/negotiateDeflate.ts"
export { Reader } from "./internal/Reader.ts"
