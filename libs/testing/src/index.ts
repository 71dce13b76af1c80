// The entry point `weft/testing`.
/** A typed client joined to a route in memory. */
export * as TestClient from "./TestClient.ts"
