// What other libraries of this package, but not its users, may import as `#server`.
export { ChannelTransport, type ServerChannel } from "./internal/transports/ChannelTransport.ts"
