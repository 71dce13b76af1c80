// The WebSocket transport: passes upgrade requests to an acceptor, and turns the accepted ones into connections.
// It does not know where its sockets come from. Each file in sources/ is one way to get them.
import type { IncomingMessage } from "node:http"
import type { Duplex } from "node:stream"
import * as Effect from "effect/Effect"
import { LiveConnection } from "#socket"
import type { Acceptor } from "../../accept/Acceptor.ts"
import { clientAddress, socketAddress } from "../../accept/address.ts"
import * as Refusal from "../../accept/Refusal.ts"
import type { SupervisedClient } from "../../accept/SupervisedClient.ts"
import type { ConnectionOwner } from "../../accept/transport.ts"
import type { Session } from "../../route/Endpoint.ts"
import { type AcceptedUpgrade, asksForWebSocket, decide, readRequest, type UpgradeRequest } from "./handshake.ts"
import { PendingUpgrade } from "./PendingUpgrade.ts"

export class WebSocketTransport {
  readonly acceptor: Acceptor
  /** The sockets that are not connected yet. A Map would leave a table in V8's old generation each time it empties. */
  readonly upgrades = new WeakMap<Duplex, PendingUpgrade>()

  constructor(acceptor: Acceptor) {
    this.acceptor = acceptor
  }

  /** Whether this is a WebSocket upgrade to one of the routes. */
  wants(message: IncomingMessage): boolean {
    return asksForWebSocket(message) && this.acceptor.router.find(message.url ?? "") !== undefined
  }

  /** Returns the socket's pending upgrade. The first call for a socket starts the handshake's deadline. */
  track(socket: Duplex): PendingUpgrade {
    return this.upgrades.get(socket) ?? new PendingUpgrade(this.acceptor, this.upgrades, socket)
  }

  /** Takes the arguments of an HTTP server's `upgrade` event, and serves or refuses that client. */
  upgrade(message: IncomingMessage, socket: Duplex, head: Buffer): SupervisedClient | undefined {
    const { policy } = this.acceptor
    const pending = this.track(socket)
    if (pending.isRejected) socket.resume()
    else if (!socket.readable) pending.destroy()
    else if (headerBytes(message) > policy.maxHeaderBytes) pending.refuse(Refusal.tooLarge(policy.maxHeaderBytes))
    else {
      pending.buffer(head)
      const { method = "", url: target = "", httpVersion, rawHeaders } = message
      const secure = "encrypted" in socket
      return this.admit(pending, readRequest(policy, { method, target, httpVersion, rawHeaders, secure }, socket))
    }
    return undefined
  }

  /** Serves or refuses a client whose request has been read. Returns undefined if a limit refused it. */
  admit(pending: PendingUpgrade, request: UpgradeRequest): SupervisedClient | undefined {
    const { policy, router } = this.acceptor
    const address = (): string | undefined => clientAddress(request.socket, request.forwardedFor, policy.trust)
    const client = this.acceptor.admit(pending, {
      address,
      decide: (owner) => {
        const forwardedAddress = policy.trust && address()
        return Effect.map(decide(policy, router, request), (accepted) => ({
          endpoint: accepted.endpoint,
          connect: () => this.connect(pending, accepted, owner, forwardedAddress)
        }))
      }
    })
    if (pending.interruptHooks !== undefined) pending.keepReading()
    return client
  }

  /** Sends the 101 response, hands the socket to a new connection, and opens its session. */
  private connect(
    pending: PendingUpgrade,
    { endpoint, agreement, response, draft, answer, open }: AcceptedUpgrade,
    owner: ConnectionOwner,
    forwardedAddress: string | undefined
  ): Session<never> {
    pending.socket.write(response)
    const connection = new LiveConnection(pending.socket, {
      role: "server",
      clock: this.acceptor.clock,
      settings: endpoint.settings,
      protocol: agreement.protocol,
      compression: agreement.compression,
      extensions: agreement.extensions,
      remoteAddress: forwardedAddress ?? socketAddress,
      head: pending.release(),
      loop: pending.loop,
      draft,
      answer,
      owner
    })
    owner.attach(connection)
    const session = open(connection, connection.id)
    pending.observer?.connected(connection)
    return session
  }
}

/** The size of a request's head. Node's own limit leaves separators out, and a user's HTTP server may set another. */
const headerBytes = ({ method, url, httpVersion, rawHeaders }: IncomingMessage): number =>
  rawHeaders.reduce((sum, text) => sum + text.length + 2, `${method} ${url} HTTP/${httpVersion}\r\n\r\n`.length)
