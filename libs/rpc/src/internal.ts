export {
  type OnMessages,
  checkMessage,
  type Channel,
  type Message,
  type MessageSink,
  SinkKey,
  type Receiver,
  REPLY_MILLIS,
  SharedMessage
} from "./internal/Channel.ts"
export { stopWaiting, waitFor } from "./internal/waitForRoom.ts"
export {
  ErrorCode,
  GOING_AWAY,
  MethodName,
  type RequestEnvelope,
  type RequestId,
  SignInCode,
  type ViewAddress,
  viewId,
  type WireError,
  type WireLimits
} from "./internal/messages.ts"
export * from "./internal/client/index.ts"
export * from "./internal/patch/index.ts"
export * from "./internal/server/index.ts"
export * from "./internal/topics/index.ts"
export { type CloseNotice, readCloseNotice, writeCloseNotice } from "./internal/closeNotice.ts"
