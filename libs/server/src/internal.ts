// What other libraries of this package, but not its users, may import as `#server`.
export { inspectServer, type InspectedServer } from "./internal/accept/inspection.ts"
export { EndpointKey } from "./internal/route/Endpoint.ts"
export { localTransports } from "./internal/transports/memory/LocalTransport.ts"
export { MemoryChannel } from "./internal/transports/memory/MemoryChannel.ts"
export { makeChannelTransport, type ServerChannel } from "./internal/transports/ChannelTransport.ts"
