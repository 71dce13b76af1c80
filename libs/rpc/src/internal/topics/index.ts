// What the hub and the dispatcher use to deliver topics to a connection.
export { encodeHistoryResult, encodeSubscribeResult, type OversizeEvent, oversizeEventBytes } from "./encode.ts"
export { JsonRpcTopicSink, type SizeLimit } from "./JsonRpcTopicSink.ts"
export * from "./TopicSink.ts"
