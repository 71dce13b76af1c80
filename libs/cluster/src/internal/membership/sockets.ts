// The TCP connections between nodes. They are made here so that Node's limit on listeners can be lifted: every write
// that waits for a drain adds a listener, and Node would warn of a leak at the eleventh.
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

const connect = Effect.fnUntraced(function* (host: string, port: number) {
  const socket = yield* Effect.acquireRelease(
    Effect.sync(() => Net.connect({ host, port, noDelay: true }).setMaxListeners(0)),
    (opened) => Effect.sync(() => opened.destroy())
  )
  return yield* Effect.callback<Net.Socket, Socket.SocketError>((resume) => {
    socket.once("connect", () => resume(Effect.succeed(socket)))
    socket.on("error", (cause) => {
      resume(Effect.fail(new Socket.SocketError({ reason: new Socket.SocketOpenError({ kind: "Unknown", cause }) })))
    })
  })
})

/** Whether anything accepts a connection at this address. */
export const canDial = (host: string, port: number): Effect.Effect<boolean> =>
  connect(host, port).pipe(Effect.timeout("3 seconds"), Effect.scoped, Effect.isSuccess)

/** Opens connections to other nodes. */
export const clientProtocol = Layer.effect(
  Runners.RpcClientProtocol,
  Effect.map(Effect.service(RpcSerialization.RpcSerialization), (format) => ({
    codecFor: format.codecFor,
    make: ({ host, port }: { readonly host: string; readonly port: number }) =>
      RpcClient.makeProtocolSocket().pipe(
        Effect.provideServiceEffect(Socket.Socket, NodeSocket.fromDuplex(connect(host, port), { openTimeout: 1000 })),
        Effect.provideService(RpcSerialization.RpcSerialization, format),
        Effect.orDie
      )
  }))
)

const liftListenerLimit = Effect.withFiber((fiber) =>
  Effect.sync(() => Context.getOrUndefined(fiber.context, NodeSocket.NetSocket)?.setMaxListeners(0))
)

/** Accepts connections from other nodes. */
export const socketServer = (host: string, port: number) =>
  Layer.effect(
    SocketServer.SocketServer,
    Effect.map(NodeSocketServer.make({ host, port, noDelay: true }), (server) =>
      SocketServer.SocketServer.of({
        ...server,
        run: (handler) => server.run((socket) => Effect.andThen(liftListenerLimit, handler(socket)))
      })
    )
  )
