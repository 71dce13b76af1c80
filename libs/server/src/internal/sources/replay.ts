// Turns a request that Node took for an upgrade back into an ordinary one.
import type { IncomingMessage, Server as HttpServer } from "node:http"
import type { Duplex } from "node:stream"
import { Server as TlsServer } from "node:tls"

/**
 * Makes the server parse a request again, without its Upgrade header. A request to upgrade to something else, such as
 * h2c, was an ordinary request before weft listened for upgrades, and must remain one.
 */
export const replay = (server: HttpServer, message: IncomingMessage, socket: Duplex, head: Buffer): void => {
  const { method, url, httpVersion, rawHeaders } = message
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`
  for (let index = 0; index < rawHeaders.length; index += 2) {
    if (rawHeaders[index].toLowerCase() !== "upgrade") text += `${rawHeaders[index]}: ${rawHeaders[index + 1]}\r\n`
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, "latin1"), head]))
  server.emit(server instanceof TlsServer ? "secureConnection" : "connection", socket)
}
