export { type CloseNotice, writeCloseNotice } from "#rpc"
export { FramedChannel, type FramedChannelOptions } from "./internal/server/FramedChannel.ts"
