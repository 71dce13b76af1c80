export type { Message } from "#rpc"
export * from "./Connection.ts"
export * from "./errors.ts"
/** Opens a WebSocket from Node. */
export * as Socket from "./Socket.ts"
