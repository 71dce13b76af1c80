// The entry point `weft/testing`.
/** A typed client joined to a route in memory. */
export * as TestClient from "./TestClient.ts"
/** A route that is served in memory, and its clients, with promises. */
export * as TestServer from "./TestServer.ts"
