// The `weft/hub` entry point.
/** What a hub needs from the place where events are kept. For authors of a broker. */
export * as Broker from "./Broker.ts"
export * from "./errors.ts"
/** Topics, presence and groups, from server code. */
export * as Hub from "./Hub.ts"
