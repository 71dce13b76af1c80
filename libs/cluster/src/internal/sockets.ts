// TCP between nodes. Each write that waits for a drain adds listeners, of which Node would warn at the eleventh.
import * as NodeSocket from "@effect/platform-node/NodeSocket"
import * as NodeSocketServer from "@effect/platform-node/NodeSocketServer"
import * as Runners from "effect/cluster/Runners"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RpcClient from "effect/rpc/RpcClient"
import * as RpcSerialization from "effect/rpc/RpcSerialization"
import type * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import * as SocketServer from "effect/socket/SocketServer"
import * as Net from "node:net"

const connect = (host: string, port: number): Effect.Effect<Net.Socket, Socket.SocketError, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => Net.connect({ host, port, noDelay: true }).setMaxListeners(0)),
    (socket) => Effect.sync(() => socket.destroy())
  ).pipe(
    Effect.flatMap((socket) =>
      Effect.callback<Net.Socket, Socket.SocketError>((resume) => {
        socket.once("connect", () => resume(Effect.succeed(socket)))
        socket.on("error", (cause) => {
          resume(
            Effect.fail(new Socket.SocketError({ reason: new Socket.SocketOpenError({ kind: "Unknown", cause }) }))
          )
        })
      })
    )
  )

/** Whether anything accepts a connection at this address. */
export const canDial = (host: string, port: number): Effect.Effect<boolean> =>
  connect(host, port).pipe(Effect.timeout("3 seconds"), Effect.scoped, Effect.isSuccess)

export const dialler: Layer.Layer<Runners.RpcClientProtocol, never, RpcSerialization.RpcSerialization> = Layer.effect(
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

const allowListeners = Effect.withFiber((fiber) =>
  Effect.sync(() => Context.getOrUndefined(fiber.context, NodeSocket.NetSocket)?.setMaxListeners(0))
)

export const listener = (
  host: string,
  port: number
): Layer.Layer<SocketServer.SocketServer, SocketServer.SocketServerError> =>
  Layer.effect(
    SocketServer.SocketServer,
    Effect.map(NodeSocketServer.make({ host, port, noDelay: true }), (server) =>
      SocketServer.SocketServer.of({
        ...server,
        run: (handler) => server.run((socket) => Effect.andThen(allowListeners, handler(socket)))
      })
    )
  )
