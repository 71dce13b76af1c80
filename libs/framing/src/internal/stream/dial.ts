// Opens an outgoing connection for `ByteStream.connect`: it resolves the host and port, and tries each address in turn.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { lookup } from "node:dns/promises"
import { readFile } from "node:fs/promises"
import { isIP, Socket, type SocketConnectOpts } from "node:net"
import { ConnectFailed } from "../../errors.ts"
import { open } from "./open.ts"
import type { ByteStream, ConnectOptions, HostOptions } from "./types.ts"

const resolvePort = async (service: number | string): Promise<number> => {
  if (typeof service === "number" || /^\d+$/.test(service)) return Number(service)
  // Node cannot look up a service name, so the file is read here.
  for (const line of (await readFile("/etc/services", "utf8")).split("\n")) {
    const [name, port, ...aliases] = line.replace(/#.*/, "").trim().split(/\s+/)
    if (port?.endsWith("/tcp") && (name === service || aliases.includes(service))) return Number.parseInt(port)
  }
  throw new Error(`/etc/services has no TCP service called ${JSON.stringify(service)}`)
}

const systemLookup = async (host: string): Promise<ReadonlyArray<string>> =>
  (await lookup(host, { all: true })).map(({ address }) => address)

/** Returns the addresses to try, in the order of `families`. */
const resolveTargets = async (options: HostOptions): Promise<Array<SocketConnectOpts>> => {
  const port = await resolvePort(options.port)
  const addresses = isIP(options.host) ? [options.host] : await (options.lookup ?? systemLookup)(options.host)
  return (options.families ?? [4, 6]).flatMap((family) =>
    addresses.filter((address) => isIP(address) === family).map((host) => ({ host, port }))
  )
}

/** Returns the first connection that succeeds. Each attempt has its own scope, so a failed one is closed at once. */
export const dial: (options: ConnectOptions) => Effect.Effect<ByteStream, ConnectFailed, Scope.Scope> =
  Effect.fnUntraced(function* (options) {
    const failed = (cause: unknown): ConnectFailed => new ConnectFailed({ cause })
    const withTimeout = Effect.timeoutOrElse({
      duration: options.connectTimeout ?? "10 seconds",
      orElse: () => Effect.fail(failed("there was no answer within connectTimeout"))
    })

    const attempt = Effect.fnUntraced(function* (target: SocketConnectOpts) {
      const socket = new Socket()
      const connected = Effect.callback<void, ConnectFailed>((resume) => {
        socket.on("error", (cause) => resume(Effect.fail(failed(cause))))
        try {
          options.setup?.(socket)
          socket.connect(target, () => resume(Effect.void))
        } catch (cause) {
          resume(Effect.fail(failed(cause)))
        }
      })
      yield* Effect.onError(withTimeout(connected), () => Effect.sync(() => socket.destroy()))
      const stream = yield* open(socket, options, "host" in options ? options.host : undefined)
      if (options.accept && !(yield* Effect.mapError(options.accept(stream), failed))) {
        return yield* failed("accept turned the address down")
      }
      return stream
    })

    const targets =
      "host" in options
        ? yield* withTimeout(Effect.tryPromise({ try: () => resolveTargets(options), catch: failed }))
        : [{ path: options.socketPath }]
    if (targets.length === 0) return yield* failed("the host has no address in the allowed families")
    const parent = yield* Effect.scope
    return yield* Effect.firstSuccessOf(
      targets.map((target) =>
        Effect.flatMap(Scope.fork(parent), (scope) =>
          Effect.onError(Scope.provide(attempt(target), scope), (cause) => Scope.close(scope, Exit.failCause(cause)))
        )
      )
    )
  })
