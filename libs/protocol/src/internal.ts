export { Chunk } from "./internal/frames/Chunk.ts"
export { checkCloseCode, encodeClose } from "./internal/frames/close.ts"
export { Deflater, withoutTail } from "./internal/deflate/Deflater.ts"
export { checkDrafts } from "./internal/legacy/drafts.ts"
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
} from "./internal/frames/encode.ts"
export { joinHeaders, listOf } from "./internal/handshake/headers.ts"
export { headParser } from "./internal/handshake/parser.ts"
export { Inflater } from "./internal/deflate/Inflater.ts"
export { Joiner } from "./internal/frames/Joiner.ts"
export { resolveRules, type Rules } from "./internal/frames/rules.ts"
export { randomMask } from "./internal/frames/mask.ts"
export { compressionSettings } from "./internal/deflate/negotiate.ts"
export { Reader } from "./internal/frames/Reader.ts"
