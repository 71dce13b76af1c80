// The entry point `weft/testing`.
/** The tests that a broker of your own must pass, for any test runner. */
export * as BrokerSuite from "./BrokerSuite.ts"
/** A typed client joined to a route in memory. */
export * as TestClient from "./TestClient.ts"
/** A route that is served in memory, and its clients, with promises. */
export * as TestServer from "./TestServer.ts"
