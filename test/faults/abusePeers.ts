// The server under test, its ill-behaved peers, and the well-behaved one.
import { once } from "node:events"
import { get } from "node:http"
import type { Socket } from "node:net"
import { json } from "node:stream/consumers"
import { setTimeout } from "node:timers/promises"
import { PromiseClient } from "weft/client"
import { type ClientOptions, WebSocket } from "ws"
import { NodeProcess } from "../support/process.ts"
import { rawHeader } from "../support/rawFrames.ts"
import { Abused, type Usage } from "./abuseContract.ts"

export const MiB = 1024 * 1024

export const startTarget = async (
  heapMiB: number,
  program = "test/faults/abuseServer.ts"
): Promise<{ server: NodeProcess; url: string }> => {
  // The young generation is capped too, since by default its size follows the machine's memory.
  const caps = [`--max-old-space-size=${heapMiB}`, "--max-semi-space-size=16"]
  const server = new NodeProcess([...caps, program])
  const [, url] = await server.printed(/Listening on (\S+)\n/)
  return { server, url }
}

export const usageOf = (url: string): Promise<Usage> =>
  new Promise((resolve, reject) => {
    const request = get(url.replace("ws", "http"), { agent: false }, (body) => resolve(json(body) as Promise<Usage>))
    request.on("error", reject)
  })

export const untilUsage = async (url: string, holds: (usage: Usage) => boolean): Promise<void> => {
  while (!holds(await usageOf(url))) await setTimeout(10)
}

export const times = <A>(length: number, make: (index: number) => A): Array<A> =>
  Array.from({ length }, (_, index) => make(index))

export const together = <A>(count: number, run: (index: number) => Promise<A>): Promise<Array<A>> =>
  Promise.all(times(count, run))

/** With a mask of zeros, so that the payload goes as it is. `length` may promise more than that. */
export const frame = (first: number, payload: string | Uint8Array, length = Buffer.byteLength(payload)): Buffer => {
  const header = rawHeader(first, length, true)
  return Buffer.concat([header.fill(0, header.length - 4), Buffer.from(payload)])
}

export const repeated = (bytes: Buffer, count: number): Buffer => Buffer.alloc(bytes.length * count, bytes)

export const request = (id: number | undefined, method: string, params?: object): string =>
  JSON.stringify({ jsonrpc: "2.0", id, method, params })

export interface Reply {
  readonly result?: unknown
  readonly error?: { code: number; message: string; data?: { limit?: string; ref?: string; issues?: Array<unknown> } }
}

/** Reads through `ws`, and writes whatever bytes it likes. */
export class Offender {
  readonly ws: WebSocket
  readonly closeCode: Promise<number>
  private socket!: Socket

  static async open(url: string, options: ClientOptions = {}): Promise<Offender> {
    const offender = new Offender(new WebSocket(url, { perMessageDeflate: false, ...options }))
    await once(offender.ws, "open")
    return offender
  }

  private constructor(ws: WebSocket) {
    this.ws = ws.on("upgrade", ({ socket }) => (this.socket = socket)).on("error", () => {})
    this.closeCode = new Promise((resolve) => ws.on("close", resolve))
  }

  /** Resolves once the kernel has the bytes, or the socket is gone. */
  write(bytes: Buffer): Promise<unknown> {
    return new Promise((resolve) => this.socket.write(bytes, resolve))
  }

  send(texts: ReadonlyArray<string>): Promise<unknown> {
    return this.write(Buffer.concat(texts.map((text) => frame(0x81, text))))
  }

  /** Reads the next `count` messages. */
  replies<A = Reply>(count: number, read: (text: string) => A = JSON.parse): Promise<Array<A>> {
    return new Promise((resolve, reject) => {
      const replies: Array<A> = []
      const add = (data: Buffer): void => {
        if (replies.push(read(data.toString())) < count) return
        this.ws.off("message", add)
        resolve(replies)
      }
      this.ws.on("message", add).resume()
      void this.closeCode.then((code) => reject(new Error(`Closed with ${code} after ${replies.length} replies.`)))
    })
  }

  ask(texts: ReadonlyArray<string>): Promise<Array<Reply>> {
    void this.send(texts)
    return this.replies(texts.length)
  }

  reset(): void {
    this.socket.resetAndDestroy()
  }
}

/** Runs `count` peers at once, and resets the connection of each when it is done. */
export const offend = <A>(
  url: string,
  count: number,
  act: (peer: Offender, index: number) => Promise<A>,
  options?: ClientOptions
): Promise<Array<A>> =>
  together(count, async (index) => {
    const peer = await Offender.open(url, options)
    return act(peer, index).finally(() => peer.reset())
  })

/** A typed client that calls again and again while `abuse` runs, and once after. It throws on any wrong answer. */
export const standBy = async (url: string, abuse: () => Promise<unknown>): Promise<{ worstMillis: number }> => {
  const client = PromiseClient.make(Abused, { url: `${url}/typed`, callTimeout: "100 seconds" })
  let calls = 0
  const call = async (): Promise<number> => {
    const [text, began] = [`call ${calls++}`, performance.now()]
    const answer = await client.calls.Echo({ room: "", text, sentAt: 0, tags: [] })
    if (answer !== text) throw new Error(`The answer to "${text}" was "${answer}".`)
    return performance.now() - began
  }
  try {
    await call()
    const { connectionId } = client
    let [over, worstMillis] = [false, 0]
    const keepCalling = async (): Promise<void> => {
      for (let last = false; !last; await setTimeout(5)) {
        last = over
        worstMillis = Math.max(worstMillis, await call())
      }
    }
    await Promise.all([keepCalling(), abuse().finally(() => (over = true))])
    if (client.connectionId !== connectionId) throw new Error("The well-behaved client lost its connection.")
    return { worstMillis }
  } finally {
    client.close()
  }
}
