// The entry point `weft/server`.
export { RequestDenied, SignInRefused } from "#dispatch"
export * from "./errors.ts"
/** Serves a contract on TCP, a Unix socket or a pipe. */
export * as FramedServer from "./FramedServer.ts"
/** What to do with connections to a path. */
export * as Route from "./Route.ts"
/** Serves routes over WebSocket. */
export * as Server from "./Server.ts"
