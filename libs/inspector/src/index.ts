// The entry point `weft/inspector`.
/** A page that shows what a server is doing. */
export * as Inspector from "./Inspector.ts"
