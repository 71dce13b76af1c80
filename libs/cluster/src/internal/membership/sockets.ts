// The connections between nodes. None carries a message until `Security` has admitted it. Node's limit on listeners is
// lifted for each: every write that waits for a drain adds a listener, and Node would warn of a leak at the eleventh.
import * as NodeSocket from "@effect/platform-node/NodeSocket"
import * as NodeSocketServer from "@effect/platform-node/NodeSocketServer"
import * as Runners from "effect/cluster/Runners"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RpcClient from "effect/rpc/RpcClient"
import * as RpcSerialization from "effect/rpc/RpcSerialization"
import * as Socket from "effect/socket/Socket"
import * as SocketServer from "effect/socket/SocketServer"
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import type { Warn } from "../logging.ts"
import { HandshakeFailed } from "../security/handshake.ts"
import type { Security } from "../security/Security.ts"

const CONNECT_MILLIS = 1000
/** A probe's result is acted on, so it is more patient. */
const PROBE_CONNECT_MILLIS = 3000
const DIAL_HANDSHAKE_MILLIS = 5000
/** A node that dials without a handshake may send nothing until its first ping, which takes five seconds. */
const ADMIT_MILLIS = 15_000
/** How many connections may wait to be admitted. Beyond that the oldest is closed, so idle ones keep no node out. */
export const MAX_WAITING = 512

interface Address {
  readonly host: string
  readonly port: number
}

const openFailed = (cause: unknown): Socket.SocketError =>
  new Socket.SocketError({ reason: new Socket.SocketOpenError({ kind: "Unknown", cause }) })

const handshakeWithin = <A>(handshake: Effect.Effect<A, HandshakeFailed>, millis: number) =>
  Effect.timeoutOrElse(handshake, {
    duration: millis,
    orElse: () => Effect.fail(new HandshakeFailed({ message: `it did not finish a handshake within ${millis} ms.` }))
  })

const connect = Effect.fnUntraced(function* ({ host, port }: Address, millis: number) {
  const socket = yield* Effect.acquireRelease(
    Effect.sync(() => Net.connect({ host, port, noDelay: true })),
    (opened) => Effect.sync(() => opened.destroy())
  )
  const connected = Effect.callback<Net.Socket, Error>((resume) => {
    socket.once("connect", () => resume(Effect.succeed(socket)))
    socket.on("error", (cause) => resume(Effect.fail(cause)))
  })
  return yield* Effect.mapError(Effect.timeout(connected, millis), openFailed)
})

/** Connects to a node, with each of this node's secrets in turn until one is accepted. */
const dial = Effect.fnUntraced(function* ({ dials }: Security, address: Address, connectMillis: number) {
  for (let index = 0; ; index++) {
    const socket = yield* connect(address, connectMillis)
    const result = yield* Effect.result(handshakeWithin(dials[index](socket, address.host), DIAL_HANDSHAKE_MILLIS))
    if (result._tag === "Success") return result.success.setMaxListeners(0)
    socket.destroy()
    if (index === dials.length - 1) return yield* result.failure
  }
})

export const cannotConnect = ({ host, port }: Address, { message }: HandshakeFailed): string =>
  `This node cannot connect to the node at ${host}:${port}: ${message}`

/**
 * Tries whether this node can connect to another. `refusesPlaintext` is what that node's row says: a node that dials
 * without a handshake is not told that it was refused.
 */
export const probe = (security: Security, address: Address, refusesPlaintext: boolean) =>
  Effect.gen(function* () {
    const stream = yield* dial(security, address, PROBE_CONNECT_MILLIS)
    if (!security.sendsPlaintext || !refusesPlaintext) return
    // These bytes make that node log the refusal too.
    yield* Effect.callback<void>((resume) => void stream.write("weft", () => resume(Effect.void)))
    const message =
      "it requires a secret or a certificate, and this node sends neither. Give every node the same secret and tls settings."
    return yield* new HandshakeFailed({ message })
  }).pipe(Effect.scoped)

/** Opens connections to other nodes. */
export const clientProtocol = (security: Security, warn: Warn) => {
  const open = (address: Address) =>
    Effect.catchTag(dial(security, address, CONNECT_MILLIS), "HandshakeFailed", (error) => {
      warn("connections to other nodes", cannotConnect(address, error))
      return Effect.fail(openFailed(error))
    })
  return Layer.effect(
    Runners.RpcClientProtocol,
    Effect.map(Effect.service(RpcSerialization.RpcSerialization), (format) => ({
      codecFor: format.codecFor,
      make: (address: Address) =>
        RpcClient.makeProtocolSocket().pipe(
          Effect.provideServiceEffect(Socket.Socket, NodeSocket.fromDuplex(open(address))),
          Effect.provideService(RpcSerialization.RpcSerialization, format),
          Effect.orDie
        )
    }))
  )
}

/** Accepts connections from other nodes. */
export const socketServer = (address: Address, security: Security, warn: Warn) => {
  const waiting = new Set<Net.Socket>()

  /** Returns the stream for messages. Otherwise closes the connection, and returns undefined. */
  const admit = (socket: Net.Socket): Effect.Effect<Duplex | undefined> => {
    const from = socket.remoteAddress ?? "an unknown address"
    if (waiting.size >= MAX_WAITING) {
      const [oldest] = waiting
      waiting.delete(oldest)
      oldest.destroy()
    }
    waiting.add(socket)
    return handshakeWithin(security.accept(socket), ADMIT_MILLIS).pipe(
      Effect.catch(({ message, isRoutine }) => {
        if (!isRoutine) warn("connections from other nodes", `A connection from ${from} was not admitted: ${message}`)
        return Effect.undefined
      }),
      Effect.onExit((exit) =>
        Effect.sync(() => {
          waiting.delete(socket)
          if (exit._tag === "Failure" || exit.value === undefined) socket.destroy()
        })
      )
    )
  }

  const serve = <A, E, R>(handler: (socket: Socket.Socket) => Effect.Effect<A, E, R>) =>
    Effect.acquireUseRelease(
      Effect.withFiber((fiber) => Effect.interruptible(admit(Context.getUnsafe(fiber.context, NodeSocket.NetSocket)))),
      (stream) => {
        if (stream === undefined || stream.destroyed) return Effect.void
        const socket = NodeSocket.fromDuplex(Effect.succeed(stream.setMaxListeners(0)), { disableReconnects: true })
        return Effect.asVoid(Effect.flatMap(socket, handler))
      },
      // Replies that have been written are sent first.
      (stream) => Effect.sync(() => stream?.end(() => stream.destroy()))
    )

  return Layer.effect(
    SocketServer.SocketServer,
    Effect.map(NodeSocketServer.make({ ...address, noDelay: true }), (server) =>
      SocketServer.SocketServer.of({ ...server, run: (handler) => server.run(() => serve(handler)) })
    )
  )
}
