import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Net from "node:net"
import { Duplex } from "node:stream"
import type { Compression } from "weft/protocol"
import type { ConnectionOptions } from "../../libs/socket/src/Connection.ts"
import { chooseLoop, NativeSocket } from "../../libs/io/src/internal.ts"
import { LiveConnection, resolveSettings } from "../../libs/socket/src/internal.ts"
import { describeFrames, rawFrame } from "./rawFrames.ts"
import { socketPair } from "./socketPair.ts"

export const nextTurn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))

/** Lets the event loop turn until `isDone`. */
export const until = (isDone: () => boolean) =>
  Effect.gen(function* () {
    while (!isDone()) yield* nextTurn
  })

const AGREED: Compression = {
  serverMaxWindowBits: 15,
  clientMaxWindowBits: 15,
  serverNoContextTakeover: false,
  clientNoContextTakeover: false
}

/** Shows a native socket's state under the names that Node's has. */
const stateOf = (socket: NativeSocket): Pick<Net.Socket, "isPaused" | "bytesRead" | "bytesWritten"> => ({
  isPaused: () => socket["isPaused"],
  get bytesRead() {
    return socket["bytesRead"]
  },
  get bytesWritten() {
    return socket["bytesWritten"]
  }
})

interface PairOptions extends ConnectionOptions {
  role?: "client" | "server"
  plain?: boolean
  compression?: Partial<Compression>
  io?: "node"
}

/**
 * A connection on loopback whose peer is a bare socket. Unless `plain`, it sees its socket as any other stream. It runs on
 * the native loop when a server's would, unless `io` keeps it on `nodeSocket`.
 */
export const livePair = Effect.fnUntraced(function* (options: PairOptions = {}) {
  const { role = "server", plain = true } = options
  const [socket, peer] = yield* Effect.promise(socketPair)
  const chunks: Array<Buffer> = []
  peer.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", () => {})
  const clock = yield* Clock.Clock
  const stream = plain ? socket : Duplex.from({ readable: socket, writable: socket })
  const compression = options.compression && { ...AGREED, ...options.compression }
  const loop = chooseLoop(options.io)
  const connection = new LiveConnection(stream, { role, clock, compression, settings: resolveSettings(options), loop })
  const inUse = connection["driver"].socket
  yield* Effect.addFinalizer(() => {
    connection.destroy()
    socket.destroy()
    peer.destroy()
    return Effect.ignore(connection.closed)
  })
  const received = () => Buffer.concat(chunks)
  const frames = () => describeFrames(received())
  return {
    connection,
    socket: inUse instanceof NativeSocket ? stateOf(inUse) : socket,
    nodeSocket: socket,
    peer,
    received,
    frames,
    /** The peer sends frames, each a first byte and a payload, in one write. */
    say: (...list: Array<[number, string | Uint8Array]>) =>
      peer.write(Buffer.concat(list.map(([first, payload]) => rawFrame(first, payload, role === "server")))),
    /** What the peer has got, once that is `count` frames. */
    hears: (count: number) =>
      Effect.map(
        until(() => frames().length >= count),
        frames
      ),
    /** What the peer has got when our side ends TCP. It then ends its own. */
    hearsAll: Effect.map(
      until(() => peer.readableEnded),
      () => {
        peer.end()
        return frames()
      }
    ),
    /** Stops the peer reading, and writes until the kernel is full and the outbox is backed up. */
    clog: Effect.gen(function* () {
      peer.pause()
      while (!connection.backedUp) {
        connection.write(Buffer.alloc(512 * 1024))
        yield* nextTurn
      }
    })
  }
})
