// Carries a typed client's messages over a byte stream.
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import type { Transport } from "weft/client"
import { readCloseNotice } from "#rpc"
import * as Framing from "./Framing.ts"

/** What every transport here takes. */
export interface Options {
  /** The server's framing. Default `Framing.lines`, of up to 16 MiB. */
  readonly framing?: Framing.Framing<string> | undefined
}

/** The options of a client that say how to reach its server. Spread them among its others. */
export interface Target {
  /** A stand-in, since a client insists on one. */
  readonly url: string
  /** Opens a stream for each attempt. */
  readonly transport: Transport.Transport
}

const CLOSE_MILLIS = 5000

/** A TCP port, by default on 127.0.0.1, or a Unix socket. */
export const connect = (
  options: Options & ({ readonly port: number; readonly host?: string | undefined } | { readonly socketPath: string })
): Target => {
  const where =
    "socketPath" in options ? { path: options.socketPath } : { host: options.host ?? "127.0.0.1", port: options.port }
  return fromDuplex(() => Net.connect({ ...where, noDelay: true }), options)
}

/** Any Node stream, such as a TLS socket or a child's pipes. `open` is called for each attempt, and must give a new one. */
export const fromDuplex = (open: () => Duplex, options: Options = {}): Target => {
  const { framing = Framing.lines({ maxFrameBytes: 16 * 1024 * 1024 }) } = options
  // A client insists on a URL, which this transport never looks at.
  return { url: "ws://localhost", transport: (_, listener) => carry(open(), framing, listener) }
}

const carry = (stream: Duplex, framing: Framing.Framing<string>, listener: Transport.Listener): Transport.Socket => {
  const decoder = Framing.decoder(framing)
  let closed: Transport.Closed | undefined
  let opened = false
  let timer: NodeJS.Timeout | undefined

  // A framing may be the user's own, and a throw in a stream's event would end the process.
  const nextFrame = (): ReturnType<typeof decoder.next> => {
    try {
      return decoder.next()
    } catch (cause) {
      stream.destroy(cause instanceof Error ? cause : new Error("The framing threw while reading.", { cause }))
      return undefined
    }
  }

  const begin = (): void => {
    if (stream.destroyed) return
    opened = true
    listener.open({ protocol: "", extensions: "" })
    stream.on("data", (chunk: Uint8Array) => {
      decoder.push(chunk)
      for (let next = nextFrame(); next !== undefined && !stream.destroyed; next = nextFrame()) {
        if (next._tag === "Failure") return void stream.destroy(next.failure)
        const notice = readCloseNotice(next.success)
        if (notice === undefined) listener.message(next.success)
        else closed ??= { ...notice, clean: true }
      }
    })
  }
  if ((stream as Net.Socket).connecting) stream.once("encrypted" in stream ? "secureConnect" : "connect", begin)
  else queueMicrotask(begin)

  const finish = (): void => {
    clearTimeout(timer)
    listener.close(closed ?? { code: 1006, reason: "The stream ended.", clean: false })
  }
  if (stream.closed) queueMicrotask(finish)
  else stream.once("close", finish)
  stream.on("end", () => stream.destroy())
  stream.on("error", (cause) => {
    closed ??= { code: 1006, reason: cause.message, clean: false }
    listener.error(cause)
  })

  return {
    send: (data) => {
      if (typeof data !== "string") throw new TypeError("A framed transport carries text. Send a string.")
      const frame = Framing.encode(framing, data)
      if (frame._tag === "Failure") return void stream.destroy(frame.failure)
      if (!stream.writable) return
      // One write for all that is sent in a turn.
      if (stream.writableCorked === 0) {
        stream.cork()
        process.nextTick(() => stream.uncork())
      }
      stream.write(frame.success)
    },
    close: (code = 1000, reason = "") => {
      closed ??= { code, reason, clean: opened }
      if (!opened) return void stream.destroy()
      stream.end()
      timer ??= setTimeout(() => stream.destroy(), CLOSE_MILLIS).unref()
    },
    drop: () => void stream.destroy(),
    get queuedBytes() {
      return stream.writableLength
    },
    native: stream
  }
}
