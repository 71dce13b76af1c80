// Crowds that would keep the server's thread to themselves.
import assert from "node:assert/strict"
import { once } from "node:events"
import { Agent, request as httpRequest } from "node:http"
import { connect, type Socket } from "node:net"
import { text as readText } from "node:stream/consumers"
import { setTimeout } from "node:timers/promises"
import { frame, Offender, repeated, request, times, together } from "./abusePeers.ts"
import { count, countReplies, type Crowd, gather, outcomeOf, type Tally } from "./crowdPeers.ts"

/** A valid call of nearly 1 MB, almost all of it keys that its schema does not have. */
const withUnknownKeys = (): string =>
  request(1, "Length", { text: "", ...Object.fromEntries(times(100_000, (index) => [`k${index.toString(36)}`, 0])) })

const UPGRADE =
  "GET /typed HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
  "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"

/** The most clients at once. Many systems allow a process 20,000 file descriptors. */
const MAX_SOCKETS = 15_000
/** How many clients reconnect at one moment. Far more could not all connect within `handshakeTimeout`. */
const WAVE_SOCKETS = 5000

/** Upgrades, says hello and subscribes. Returns the outcome. */
const reconnect = async (socket: Socket, key: string): Promise<string> => {
  socket.write(UPGRADE)
  const status = String(await once(socket, "data")).slice(9, 12)
  if (status !== "101") return `HTTP ${status}`
  const texts = [request(1, "rpc.hello", {}), request(2, "rpc.subscribe", { topic: "rooms", key })]
  socket.write(Buffer.concat(texts.map((text) => frame(0x81, text))))
  let seen = ""
  while (!seen.includes('"id":2,')) seen += String(await once(socket, "data"))
  return seen.includes('"error"') ? "refused" : "ok"
}

/** Makes a crowd whose clients each write the same bytes, and wait for this many replies. */
const writing =
  (size: number, replies: number, bytes: () => Buffer): Crowd =>
  (url, scale) => {
    const written = bytes()
    return gather(`${url}/typed`, size * scale, (peer, tally) => {
      void peer.write(written)
      return countReplies(peer, replies, tally)
    })
  }

/** Joins one key with each of `size` clients in turn. Waits until all of them see all, and counts the messages. */
const joinOneByOne = async (url: string, key: string, size: number, tally: Tally): Promise<void> => {
  const at = { topic: "rooms", key }
  const complete: Array<Promise<unknown>> = []
  for (let index = 0; index < size; index++) {
    const peer = await Offender.open(`${url}/typed`)
    // The last to join has a value of its own, which saves each client from parsing every list.
    const hasSeenAll = new Promise<void>((resolve) => {
      peer.ws.on("message", (data: Buffer) => {
        if (data.includes("rpc.presence")) count(tally, "presence messages")
        if (data.includes('"last"')) resolve()
      })
    })
    complete.push(hasSeenAll)
    const value = index === size - 1 ? "last" : "here"
    void peer.send([request(1, "rpc.subscribe", at), request(2, "rpc.track", { ...at, value })])
    await countReplies(peer, 2, tally)
  }
  await Promise.all(complete)
}

export const crowdsOfCpu: Record<string, Crowd> = {
  "calls with 100,000 unknown keys": writing(10, 1, () => frame(0x81, withUnknownKeys())),

  "wide JSON behind a slow call": writing(20, 4, () => {
    const wide = (id: number): Buffer =>
      frame(0x81, request(id, "Length", { text: "", tags: times(333_000, () => ({})) }))
    return Buffer.concat([frame(0x81, request(-1, "Wait", { millis: 1000 })), ...times(3, wide)])
  }),

  "clients that reconnect together": async (url, scale) => {
    const tally: Tally = {}
    const { hostname, port } = new URL(url)
    let open: Array<Socket> = []
    for (let left = Math.ceil(5000 * scale); left > 0; left -= WAVE_SOCKETS) {
      // The sockets connect first, because the listener's backlog would otherwise do the pacing.
      const wave: Array<Socket> = []
      while (wave.length < Math.min(left, WAVE_SOCKETS)) {
        const batch = times(100, () => connect(Number(port), hostname))
        await Promise.all(batch.map((socket) => once(socket, "connect")))
        wave.push(...batch)
      }
      await Promise.all(wave.map(async (socket, index) => count(tally, await reconnect(socket, `${index}`))))
      open.push(...wave)
      if (open.length + WAVE_SOCKETS <= MAX_SOCKETS) continue
      for (const socket of open) socket.resetAndDestroy()
      open = []
    }
    return tally
  },

  "members that join one by one": async (url, scale) => {
    const tally: Tally = {}
    // A key has 1,000 members at most, so a larger crowd fills several.
    await together(Math.ceil(scale), (room) => joinOneByOne(url, `${room}`, 1000 * Math.min(scale, 1), tally))
    return tally
  },

  "large replies that fall due together": (url, scale) => {
    const at = Date.now() + 1000 + 200 * scale
    const calls = times(256, (id) => request(id, "LargeAt", { at }))
    return gather(`${url}/typed`, 10 * scale, async (peer, tally, index) => {
      peer.ws.pause()
      await peer.send(calls)
      await setTimeout(at + 2000 * Math.min(scale, 2) - Date.now())
      // One client reads in the end. For all to do so would take minutes.
      if (index === 0) await countReplies(peer, 256, tally)
      else peer.reset()
    })
  },

  "batches of slow calls": (url, scale) => {
    const batch = `[${times(256, (id) => request(id, "Spin", { millis: 2 })).join()}]`
    return gather(`${url}/typed`, 4 * scale, async (peer, tally) => {
      for (const reply of (await peer.ask([batch])).flat()) count(tally, outcomeOf(reply))
    })
  },

  "fast streams": (url, scale) =>
    gather(`${url}/typed`, 100 * scale, async (peer, tally) => {
      await peer.send([request(1, "Count", { to: 5000 })])
      await countReplies(peer, 1, tally)
    }),

  "posts with 100,000 unknown keys": async (url, scale) => {
    const tally: Tally = {}
    const [body, agent] = [withUnknownKeys(), new Agent({ keepAlive: true })]
    const headers = { "content-type": "application/json" }
    await together(Math.ceil(10 * scale), async () => {
      for (let round = 0; round < 3; round++) {
        const post = httpRequest(`${url.replace("ws", "http")}/typed`, { method: "POST", headers, agent }).end(body)
        const [response] = await once(post, "response")
        count(tally, outcomeOf(JSON.parse(await readText(response))))
      }
    })
    return tally
  },

  "events for many subscribers": async (url, scale) => {
    const size = Math.ceil(500 * scale)
    const publisher = await Offender.open(`${url}/typed`)
    let subscribed = 0
    return gather(`${url}/typed`, size, async (peer, tally) => {
      await peer.ask([request(1, "rpc.subscribe", { topic: "rooms", key: "busy" })])
      const events = peer.replies(200, () => 0)
      if (++subscribed === size)
        void publisher.send(times(200, (id) => request(id, "Publish", { key: "busy", bytes: 500 })))
      await events
      count(tally, "ok")
    })
  },

  "small messages on a raw route": (url, scale) => {
    const bytes = Buffer.concat([repeated(frame(0x81, "x"), 20_000), frame(0x81, "end")])
    return gather(`${url}/`, 100 * scale, async (peer, tally) => {
      void peer.write(bytes)
      assert.equal((await peer.replies(20_001, (text) => text)).at(-1), "end")
      count(tally, "ok")
    })
  }
}
