// What the crowds share: their type, and ways to connect many clients and to count how they were answered.
import { get } from "node:http"
import { json } from "node:stream/consumers"
import type { ClientOptions } from "ws"
import { Offender, type Reply, together } from "./abusePeers.ts"
import type { CrowdUsage } from "./crowdContract.ts"

/** How often each thing happened to a crowd, such as `{ ok: 900, "-32005": 100, "closed 1013": 2 }`. */
export type Tally = Record<string, number>

/** Many clients that each keep to their own limits. `scale` multiplies their number. It throws on a wrong answer. */
export type Crowd = (url: string, scale: number) => Promise<Tally>

export const count = (tally: Tally, outcome: string): void => void (tally[outcome] = (tally[outcome] ?? 0) + 1)

export const outcomeOf = ({ error }: Reply): string => (error === undefined ? "ok" : `${error.code}`)

export const crowdUsage = (url: string): Promise<CrowdUsage> =>
  new Promise((resolve, reject) => {
    const address = `${url.replace("ws", "http")}/usage`
    get(address, { agent: false }, (body) => resolve(json(body) as Promise<CrowdUsage>)).on("error", reject)
  })

/** How many clients connect at once. More would overflow the listener's backlog. */
const CONNECTING = 100

/** Connects `size` clients, runs `act` for all of them at once, and resets their connections when all are done. */
export const gather = async (
  url: string,
  size: number,
  act: (peer: Offender, tally: Tally, index: number) => Promise<unknown>,
  options?: ClientOptions
): Promise<Tally> => {
  const tally: Tally = {}
  const peers: Array<Offender> = []
  let left = Math.ceil(size)
  await together(CONNECTING, async () => {
    while (left-- > 0) peers.push(await Offender.open(url, options))
  })
  await Promise.all(peers.map((peer, index) => act(peer, tally, index)))
  for (const peer of peers) peer.reset()
  return tally
}

/** Counts the next `replies` replies by their outcome, or the close that comes first. Notifications are skipped. */
export const countReplies = (peer: Offender, replies: number, tally: Tally): Promise<void> =>
  new Promise((resolve) => {
    const add = (data: Buffer): void => {
      const reply = JSON.parse(data.toString())
      if (!("id" in reply)) return
      count(tally, outcomeOf(reply))
      if (--replies > 0) return
      peer.ws.off("message", add)
      resolve()
    }
    peer.ws.on("message", add).resume()
    void peer.closeCode.then((code) => {
      if (replies > 0) count(tally, `closed ${code}`)
      resolve()
    })
  })
