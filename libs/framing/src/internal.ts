export { FramedChannel, type FramedChannelOptions } from "./internal/server/FramedChannel.ts"
