// The `weft` entry point.
export * from "#contract/index"
/** A contract as an AsyncAPI 3 document. */
export * as AsyncApi from "./AsyncApi.ts"
