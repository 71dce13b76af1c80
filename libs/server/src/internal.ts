// What other libraries of this package, but not its users, may import as `#server`.
export { makeChannelTransport, type ServerChannel } from "./internal/transports/ChannelTransport.ts"
