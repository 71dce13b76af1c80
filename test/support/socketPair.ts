// A TCP connection whose two ends are both in this process.
import { once } from "node:events"
import * as Net from "node:net"

/** Returns the two ends of a new TCP connection on loopback: the accepted one, then the dialed one. */
export const socketPair = async (): Promise<[Net.Socket, Net.Socket]> => {
  const server = Net.createServer({ allowHalfOpen: true })
  await once(server.listen(0, "127.0.0.1"), "listening")
  const { port } = server.address() as Net.AddressInfo
  const dialed = Net.connect({ port, host: "127.0.0.1", allowHalfOpen: true, noDelay: true })
  const [[accepted]] = await Promise.all([once(server, "connection"), once(dialed, "connect")])
  server.close()
  return [accepted, dialed]
}
