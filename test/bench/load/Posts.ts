// Calls over HTTP: each keep-alive connection has one POST in flight, and every response must have the body that is due.
import { connect } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import type { Crowd } from "./Crowd.ts"
import { line, SAID } from "./dialects.ts"
import { Tally } from "./Tally.ts"

export interface PostScript {
  readonly path: string
  readonly body: string
  readonly reply: string
}

export const weftSay: PostScript = {
  path: "/typed",
  body: `{"jsonrpc":"2.0","id":1,"method":"Say","params":${line("lobby", 0)}}`,
  reply: `{"jsonrpc":"2.0","id":1,"result":${SAID}}`
}

export const trpcSay: PostScript = { path: "/Say", body: line("lobby", 0), reply: `{"result":{"data":${SAID}}}` }

/** Returns the body of the response in `text`, or undefined while it is incomplete. Throws unless its status is 200. */
const bodyOf = (text: string): string | undefined => {
  const headEnd = text.indexOf("\r\n\r\n")
  if (headEnd < 0) return undefined
  if (!text.startsWith("HTTP/1.1 200 ")) throw new Error(`A wrong reply: ${text}`)
  const rest = text.slice(headEnd + 4)
  const length = /content-length: (\d+)/i.exec(text)?.[1]
  if (length !== undefined) return rest.length < Number(length) ? undefined : rest
  // The body is chunked. No reply has a line break, so its lines are sizes and chunks in turn.
  if (!rest.endsWith("\r\n0\r\n\r\n")) return undefined
  const lines = rest.split("\r\n")
  return lines.filter((_, index) => index % 2 === 1).join("")
}

export class Posts {
  private readonly crowd: Crowd
  private readonly senders: Array<(now: number) => void>
  private tally = new Tally()
  private owed = 0
  /** No request leaves after this time. */
  private until = 0

  constructor(crowd: Crowd, port: number, connections: number, { path, body, reply }: PostScript) {
    const head = `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nContent-Type: application/json`
    const request = Buffer.from(`${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`)
    const buffer = Buffer.allocUnsafe(1 << 16)
    this.crowd = crowd
    this.senders = Array.from({ length: connections }, () => {
      let [sentAt, received] = [0, ""]
      const send = (now: number): void => {
        sentAt = now
        this.owed++
        socket.write(request)
      }
      const read = (length: number): void => {
        const got = bodyOf((received += buffer.toString("latin1", 0, length)))
        if (got === undefined) return
        if (got !== reply) throw new Error(`A wrong reply: expected ${reply}, but got ${got}`)
        const now = performance.now()
        received = ""
        this.tally.add(sentAt, now)
        this.owed--
        if (now < this.until) send(now)
      }
      const callback = (length: number): boolean => {
        try {
          read(length)
        } catch (error) {
          socket.destroy(error as Error)
        }
        return true
      }
      const socket = connect({ port, host: "127.0.0.1", noDelay: true, onread: { buffer, callback } })
      crowd.add(socket)
      return send
    })
  }

  /** Sends for that long, and waits for the last response. */
  async run(seconds: number) {
    this.tally = new Tally()
    this.until = performance.now() + seconds * 1000
    for (const send of this.senders) send(performance.now())
    await sleep(seconds * 1000)
    await this.crowd.settle(
      "replies",
      () => this.owed,
      () => this.tally.messages
    )
    return this.tally.result()
  }
}
