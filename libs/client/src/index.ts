// The `weft/client` entry point.

/** The typed client, as Effects and Streams. */
export * as Client from "./Client.ts"
export * from "./errors.ts"
export type { JobState } from "./JobState.ts"
/** Carries a typed client over HTTP: always, or where WebSocket is blocked. */
export * as HttpTransport from "./HttpTransport.ts"
export type {
  AskOptions,
  CallOptions,
  ClientOptions,
  FoldOptions,
  FollowOptions,
  HttpOptions,
  ReconnectOptions,
  SubscribeOptions,
  WatchOptions
} from "./options.ts"
/** The typed client, as promises and async iterators. */
export * as PromiseClient from "./PromiseClient.ts"
/** A raw WebSocket that reconnects, to any server. */
export * as ReconnectingSocket from "./ReconnectingSocket.ts"
export type { Status, Watchable } from "./Status.ts"
/** The interface of the socket that carries a client's messages. */
export * as Transport from "./Transport.ts"
export type { ViewState } from "./ViewState.ts"
