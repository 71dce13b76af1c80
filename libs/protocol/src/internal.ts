// What other weft libraries may import from this one, as `#protocol`. None of it is public.
export { Chunk } from "./internal/frames/Chunk.ts"
export { checkCloseCode, encodeClose } from "./internal/frames/close.ts"
export { type Deflater, withoutTail } from "./internal/deflate/Deflater.ts"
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
export type { Inflater } from "./internal/deflate/Inflater.ts"
export { Joiner } from "./internal/frames/Joiner.ts"
export { Reader } from "./internal/frames/Reader.ts"
export { resolveRules, type Rules } from "./internal/frames/rules.ts"
export { compressionSettings } from "./internal/deflate/negotiate.ts"
export { type BackgroundInflation, Engine, type InputListener, type Output } from "./internal/engine/Engine.ts"
export { type BackgroundDeflation, endsMessage, type SharedFrame } from "./internal/engine/OutgoingQueue.ts"
