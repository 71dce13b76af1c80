// Crowds whose sum takes more memory than the server has.
import { once } from "node:events"
import { connect, type Socket } from "node:net"
import { setTimeout } from "node:timers/promises"
import { compressing, deflated } from "./abuseFrames.ts"
import { frame, MiB, type Offender, repeated, request, times } from "./abusePeers.ts"
import { count, countReplies, type Crowd, crowdUsage, gather, type Tally } from "./crowdPeers.ts"

/** How long a crowd holds on to what it has, once the server has taken what it will. */
const HOLD_MILLIS = 2000

/** The frames of many messages. All clients can write the same buffer, so the crowd's own process stays small. */
const framesOf = (texts: ReadonlyArray<string>): Buffer => Buffer.concat(texts.map((text) => frame(0x81, text)))

const ask = (peer: Offender, texts: ReadonlyArray<string>, tally: Tally): Promise<void> => {
  void peer.send(texts)
  return countReplies(peer, texts.length, tally)
}

/** Waits until the server's memory has stopped growing, which shows that it has taken in all that it will. */
const settled = async (url: string): Promise<void> => {
  for (let before = 0, now; (now = (await crowdUsage(url)).peakResidentBytes) > before + MiB; before = now) {
    await setTimeout(HOLD_MILLIS)
  }
}

/** Each client writes these bytes, and reads nothing. */
const flood = (
  url: string,
  path: string,
  size: number,
  bytes: (index: number) => Buffer,
  options = {}
): Promise<Tally> => {
  let hold: Promise<void> | undefined
  const act = async (peer: Offender, tally: Tally, index: number): Promise<void> => {
    peer.ws.pause()
    void peer.write(bytes(index))
    await (hold ??= settled(url))
    count(tally, "sent")
  }
  return gather(`${url}${path}`, size, act, options)
}

/** The same on bare TCP, to the HTTP server or to the framed one. */
const floodTcp = async (url: string, port: number, size: number, bytes: Buffer): Promise<Tally> => {
  const sockets: Array<Socket> = []
  while (sockets.length < size) {
    const socket = connect(port, "127.0.0.1").on("error", () => {})
    await once(socket, "connect")
    sockets.push(socket.pause())
  }
  for (const socket of sockets) socket.write(bytes)
  await settled(url)
  for (const socket of sockets) socket.destroy()
  return { sent: sockets.length }
}

const floodPosts = (url: string, size: number, body: string, accept = "application/json", missingBytes = 0) => {
  const headers = `Content-Type: application/json\r\nAccept: ${accept}\r\nContent-Length: ${body.length + missingBytes}`
  const post = `POST /typed HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n\r\n${body}`
  return floodTcp(url, Number(new URL(url).port), size, Buffer.from(post))
}

/** A crowd that creates actors gives up after this many refusals, since a full store stays full. */
const MAX_REFUSALS = 20_000

/** Sends a message to each of many new actors, from 20 clients that keep within their rate. */
const toNewActors = (url: string, actors: number, message: string, input: object): Promise<Tally> =>
  gather(`${url}/typed`, 20, async (peer, tally, index) => {
    for (let sent = 0; sent < actors / 20 && (tally["-32006"] ?? 0) < MAX_REFUSALS; sent += 200) {
      const texts = times(200, (id) => request(id, `Note.${message}`, { key: `${index}-${sent + id}`, input }))
      await Promise.all([ask(peer, texts, tally), setTimeout(200)])
    }
  })

const large = (id: number, bytes: number): string => request(id, "Large", { bytes })
const megabyte = "x".repeat(1_000_000)
const slowMessage = request(0, "Note.Wait", { key: "shared", input: { millis: 3000, text: megabyte } })

export const crowdsOfMemory: Record<string, Crowd> = {
  "calls queued behind a slow one": (url, scale) => {
    const calls = times(250, (id) => request(id, "Length", { text: "x".repeat(16_000) }))
    // A cancel is answered as soon as it is read. Once that has happened for every client, the slow calls are ended.
    const marker = request(-2, "rpc.cancel", { id: -3 })
    const bytes = framesOf([request(-1, "Wait", { millis: 3_600_000 }), ...calls, marker])
    const allRead = Promise.withResolvers<void>()
    let unread = Math.ceil(150 * scale)
    return gather(`${url}/typed`, unread, async (peer, tally) => {
      peer.ws.on("message", (data: Buffer) => data.includes('"id":-2,') && --unread === 0 && allRead.resolve())
      const counted = countReplies(peer, 252, tally)
      void peer.write(bytes)
      await Promise.race([allRead.promise, peer.closeCode.then((code) => Promise.reject(new Error(`Closed: ${code}`)))])
      await Promise.all([peer.send([request(undefined, "rpc.cancel", { id: -1 })]), counted])
    })
  },

  "presence on many keys": (url, scale) =>
    gather(`${url}/typed`, 300 * scale, async (peer, tally, index) => {
      const keys = times(256, (room) => ({ topic: "rooms", key: `${index}-${room}` }))
      const texts = keys.flatMap((key, id) => [
        request(2 * id, "rpc.subscribe", key),
        request(2 * id + 1, "rpc.track", { ...key, value: "x".repeat(1000) })
      ])
      for (let sent = 0; sent < texts.length; sent += 128) await ask(peer, texts.slice(sent, sent + 128), tally)
    }),

  "new actors in the memory store": (url, scale) => toNewActors(url, 400_000 * scale, "Fill", { bytes: 100 }),

  "alarms that fall due together": async (url, scale) => {
    // Only as many as the store takes have to be set in time.
    const at = Date.now() + Math.min(scale, 1.5) * 30_000
    const tally = await toNewActors(url, 150_000 * scale, "Remind", { at })
    // A busy machine takes long over them, so only a minute in which none fires counts as a failure.
    let [fired, firedAt] = [0, Math.max(at, Date.now())]
    for (; fired < tally.ok; await setTimeout(250)) {
      const { alarmsFired } = await crowdUsage(url)
      if (alarmsFired > fired) [fired, firedAt] = [alarmsFired, Date.now()]
      if (Date.now() > firedAt + 60_000) throw new Error(`Only ${fired} of ${tally.ok} alarms have fired.`)
    }
    return tally
  },

  "large replies that are never read": (url, scale) => {
    const bytes = framesOf(times(200, (id) => large(id, 100_000)))
    return flood(url, "/typed", 300 * scale, () => bytes)
  },

  "large messages to slow actors": (url, scale) => {
    const bytes = framesOf([slowMessage])
    return flood(url, "/typed", 300 * scale, () => bytes)
  },

  "events that are never read": async (url, scale) => {
    let hold: Promise<void> | undefined
    const subscribe = async (peer: Offender, tally: Tally, index: number): Promise<void> => {
      await ask(peer, [request(0, "rpc.subscribe", { topic: "rooms", key: `${index}` })], tally)
      peer.ws.pause()
      await peer.send(times(16, () => request(undefined, "Publish", { key: `${index}`, bytes: 500_000 })))
      await (hold ??= settled(url))
    }
    return gather(`${url}/typed`, 30 * scale, subscribe)
  },

  "watches of large views": (url, scale) =>
    gather(`${url}/typed`, 30 * scale, async (peer, tally, index) => {
      for (const key of times(10, (note) => `${index}-${note}`)) {
        const fill = request(0, "Note.Fill", { key, input: { bytes: 500_000 } })
        await ask(peer, [fill], tally)
        await ask(peer, [request(1, "rpc.watch", { actor: "Note", key, view: "text" })], tally)
      }
    }),

  "jobs with followers that never read": async (url, scale) => {
    const start = (key: number) => request(key, "Report.start", { key: `${key}`, input: { items: 100 } })
    const started = await gather(`${url}/typed`, 1, (peer, tally) => ask(peer, times(128, start), tally))
    await setTimeout(HOLD_MILLIS)
    const bytes = framesOf(times(128, (id) => request(id, "Report.follow", { key: `${id}` })))
    return { ...started, ...(await flood(url, "/typed", 100 * scale, () => bytes)) }
  },

  "raw messages to a slow handler": (url, scale) => {
    const bytes = repeated(frame(0x81, "x".repeat(16_000)), 250)
    return flood(url, "/slow", 150 * scale, () => bytes)
  },

  "large raw messages to a slow handler": (url, scale) => {
    const bytes = repeated(frame(0x81, megabyte), 4)
    return flood(url, "/slow", 150 * scale, () => bytes)
  },

  "raw echoes that are never read": (url, scale) => {
    const bytes = repeated(frame(0x81, "x".repeat(50_000)), 200)
    return flood(url, "/", 100 * scale, () => bytes)
  },

  "huge partial frames": (url, scale) => {
    const bytes = frame(0x82, Buffer.alloc(15 * MiB), 16 * MiB)
    return flood(url, "/", 50 * scale, () => bytes)
  },

  "compressed messages that never end": (url, scale) => {
    const bytes = frame(0x41, deflated("x".repeat(15 * MiB)))
    return flood(url, "/", 50 * scale, () => bytes, compressing)
  },

  "compressed messages to a slow handler": (url, scale) => {
    const bytes = repeated(frame(0xc1, deflated("x".repeat(200_000))), 20)
    return flood(url, "/slow", 150 * scale, () => bytes, compressing)
  },

  "HTTP bodies that never end": (url, scale) => floodPosts(url, 300 * scale, megabyte, "application/json", 1),

  "large HTTP posts to slow actors": (url, scale) => floodPosts(url, 300 * scale, slowMessage),

  "event streams that are never read": (url, scale) =>
    floodPosts(url, 100 * scale, `[${times(20, (id) => large(id, 500_000)).join(",")}]`, "text/event-stream"),

  "large lines to slow actors": async (url, scale) =>
    floodTcp(url, (await crowdUsage(url)).framedPort, 300 * scale, Buffer.from(`${slowMessage}\n`)),

  "lines that never end": async (url, scale) =>
    floodTcp(url, (await crowdUsage(url)).framedPort, 300 * scale, Buffer.from(megabyte))
}
