// The server's end of JSON-RPC: reading requests and writing replies. No client imports it, so bundlers leave it out.
export * as errors from "./errors.ts"
export * from "./jobs.ts"
export * from "./params.ts"
export * from "./replies.ts"
export * from "./requests.ts"
export * from "./watches.ts"
