// The entry point `weft/effect`: adapters for Effect's own HTTP and socket modules. It is separate so that
// `weft/server` loads neither effect/http nor effect/socket.
/** Mounts routes in Effect's `HttpRouter`. */
export * as HttpRoutes from "./effect/HttpRoutes.ts"
/** Effect's `Socket` on weft's WebSocket. */
export * as WeftSocket from "./effect/WeftSocket.ts"
/** Effect's `SocketServer` on weft's server. */
export * as WeftSocketServer from "./effect/WeftSocketServer.ts"
