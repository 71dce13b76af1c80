// A TCP relay on loopback that misbehaves on a schedule. Faults are placed by byte, so no clock decides where they fall.
import { connect, createServer, type Socket } from "node:net"
import * as Effect from "effect/Effect"
import { listenOn } from "./server.ts"

/** `up` is from the client to the server. */
export type Direction = "up" | "down"

export interface Fault {
  /**
   * `end` and `reset` cut both sides, with FIN or RST. `strand` cuts the client and tells the server nothing.
   * `black hole` swallows all that follows, closes too. `stall` holds up one direction for `millis` and loses nothing.
   */
  readonly kind: "end" | "reset" | "strand" | "black hole" | "stall"
  readonly direction: Direction
  /** How many bytes pass in that direction before it strikes. */
  readonly afterBytes: number
  readonly millis?: number
}

/** Gives the faults of each new connection. */
export type Schedule = () => ReadonlyArray<Fault>

/** Hears each fault as it strikes, with all that had passed in its direction. */
export type OnFault = (fault: Fault, passed: Buffer) => void

class Link {
  private faults: Array<Fault>
  private dead = false
  private held = false
  /** For each direction, passes on what was held up. */
  private readonly releases: Array<() => void> = []
  private readonly client: Socket
  private readonly server: Socket
  private readonly onFault: OnFault

  constructor(client: Socket, server: Socket, faults: ReadonlyArray<Fault>, onFault: OnFault) {
    this.client = client
    this.server = server
    this.faults = faults.toSorted((a, b) => a.afterBytes - b.afterBytes)
    this.onFault = onFault
    this.pipe(client, server, "up")
    this.pipe(server, client, "down")
  }

  heal(): void {
    this.faults = []
  }

  hold(): void {
    if (this.dead) return
    this.held = true
    this.client.pause()
    this.server.pause()
  }

  release(): void {
    this.held = false
    for (const release of this.releases) release()
  }

  /** Becomes a black hole now, or when the client next sends `text`, which the server does not get. */
  silence(text: string | undefined, struck: () => void): void {
    const strike = (chunk?: Buffer) => {
      if (this.dead || (text !== undefined && !chunk?.includes(text))) return
      this.cut("black hole")
      struck()
    }
    if (text === undefined) strike()
    else this.client.prependListener("data", strike)
  }

  private pipe(from: Socket, to: Socket, direction: Direction): void {
    const passed: Array<Buffer> = []
    let count = 0
    let stalled = false
    const resume = () => stalled || this.held || from.resume()
    to.on("drain", resume).on("close", resume)
    // Ending, unlike destroying, lets what has been written arrive first.
    const passClose = () => this.dead || this.held || to.end()
    from.on("close", passClose)
    this.releases.push(() => (from.destroyed ? passClose() : resume()))
    from.on("data", (chunk: Buffer) => {
      if (this.dead) return
      const fault = this.faults.find((next) => next.direction === direction)
      const part = fault === undefined ? chunk : chunk.subarray(0, fault.afterBytes - count)
      count += part.length
      if (fault !== undefined) passed.push(part)
      if (to.writable && !to.write(part)) from.pause()
      if (fault === undefined || count < fault.afterBytes) return
      this.faults.splice(this.faults.indexOf(fault), 1)
      this.onFault(fault, Buffer.concat(passed))
      if (fault.kind !== "stall") return this.cut(fault.kind)
      stalled = true
      from.pause().unshift(chunk.subarray(part.length))
      setTimeout(() => {
        stalled = false
        resume()
      }, fault.millis)
    })
  }

  private cut(kind: Fault["kind"]): void {
    this.dead = true
    // A side that is told nothing stays open until its own peer gives up.
    const told = kind === "black hole" ? [] : kind === "strand" ? [this.client] : [this.client, this.server]
    for (const socket of told) {
      if (kind === "reset" && socket.writable) socket.resetAndDestroy()
      else socket.end()
    }
    this.client.resume()
    this.server.resume()
  }
}

/**
 * Relays a free port of 127.0.0.1 to `target` until the scope closes. A number is another port of that address. A string
 * is another loopback address, with the relay's own port, for a server that listens on the port which it announces.
 */
export const startRelay = Effect.fnUntraced(function* (
  target: number | `127.${string}`,
  schedule: Schedule = () => [],
  onFault: OnFault = () => {}
) {
  const sockets = new Map<Socket, Link>()
  let offline = false
  let healed = false
  let held = false
  const cutAll = () => sockets.forEach((_, socket) => socket.destroy())
  const listener = createServer({ noDelay: true }, (client) => {
    if (offline) return void client.destroy()
    const to =
      typeof target === "number" ? { host: "127.0.0.1", port: target } : { host: target, port: client.localPort! }
    const server = connect({ ...to, noDelay: true })
    const link = new Link(client, server, healed ? [] : schedule(), onFault)
    if (held) link.hold()
    for (const socket of [client, server]) {
      sockets.set(socket, link)
      socket.on("error", () => {}).on("close", () => sockets.delete(socket))
    }
  })
  const port = yield* listenOn(listener)
  yield* Effect.addFinalizer(() => Effect.sync(cutAll))
  return {
    port,
    /** On both sides, those of black holes included. */
    openSockets: () => sockets.size,
    /** Cuts every connection, and each new one until `goOnline`. */
    goOffline: () => {
      offline = true
      cutAll()
    },
    /** Makes a black hole of each open connection, now or when its client sends `text`. Resolves at the first. */
    silence: (text?: string) =>
      new Promise<void>((resolve) => new Set(sockets.values()).forEach((link) => link.silence(text, resolve))),
    goOnline: () => void (offline = false),
    /** Splits the network until `rejoin`. Nothing passes on any connection, old or new, and neither side is told. */
    split: () => {
      held = true
      sockets.forEach((link) => link.hold())
    },
    /** Ends a split. What was sent meanwhile arrives late, as TCP would send it again. */
    rejoin: () => {
      held = false
      new Set(sockets.values()).forEach((link) => link.release())
    },
    /** No further fault strikes. What is dead stays dead. */
    heal: () => {
      healed = true
      for (const link of sockets.values()) link.heal()
    }
  }
})

/** Where the bytes of one direction of a WebSocket connection stop. */
export const placeOf = (passed: Buffer): "in the handshake" | "inside a frame" | "between frames" => {
  let at = passed.indexOf("\r\n\r\n") + 4
  if (at < 4) return "in the handshake"
  while (at + 2 <= passed.length) {
    const short = passed[at + 1] & 0x7f
    const extra = short === 126 ? 2 : short === 127 ? 8 : 0
    if (at + 2 + extra > passed.length) break
    const length = extra === 0 ? short : extra === 2 ? passed.readUInt16BE(at + 2) : passed.readUIntBE(at + 4, 6)
    at += 2 + extra + (passed[at + 1] & 0x80 ? 4 : 0) + length
  }
  return at === passed.length ? "between frames" : "inside a frame"
}
