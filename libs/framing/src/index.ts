// The entry point `weft/framing`: delimited messages on sockets and pipes.
/** Reads and writes frames on a socket or a pipe. */
export * as ByteStream from "./ByteStream.ts"
export * from "./errors.ts"
/** Points a typed client at a `FramedServer`. */
export * as FramedClient from "./FramedClient.ts"
/** How values are decoded from bytes, and encoded as bytes. */
export * as Framing from "./Framing.ts"
