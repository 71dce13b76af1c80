// The client's end of JSON-RPC: `ToServer` writes what a client sends, and `FromServer` reads what it receives.
export { type Failure, isPutOffByRoute } from "./Failure.ts"
export * as FromServer from "./FromServer.ts"
export * as OverHttp from "./OverHttp.ts"
export * as ToServer from "./ToServer.ts"
