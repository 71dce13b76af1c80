// Connections that each start a job of `servers/jobs.ts` and follow it. Every item must come once and in order, and is
// timed from the moment at which its job emitted it.
import { setTimeout as sleep } from "node:timers/promises"
import { rawFrame } from "../../support/rawFrames.ts"
import type { Crowd } from "./Crowd.ts"
import { TEXT } from "./dialects.ts"
import { checkFrame, type Peer } from "./Peer.ts"
import { Tally } from "./Tally.ts"

/** They grant credit as the typed client does: this much at first, and more whenever half is used. */
const CREDIT = 32
const GRANT = `{"jsonrpc":"2.0","method":"rpc.credit","params":{"id":2,"items":${CREDIT / 2}}}`
const STARTED = rawFrame(TEXT, '{"jsonrpc":"2.0","id":1,"result":null}', false)
const ITEM = /^\{"jsonrpc":"2.0","method":"rpc.item","params":\{"id":2,"value":\{"offset":(\d+),"item":"(\d+)"\}\}\}$/

/** The machine's monotonic clock, which stamps the items, is this far ahead of `performance.now()`. */
const CLOCK_OFFSET_MILLIS = Number(process.hrtime.bigint()) / 1e6 - performance.now()

export class Followers {
  private readonly crowd: Crowd
  private tally = new Tally()

  constructor(crowd: Crowd) {
    this.crowd = crowd
  }

  /** Starts the jobs together, and waits until each follower is past the `headStart` items that its job emits at once. */
  async add(port: number, jobs: number, headStart: number): Promise<void> {
    const peers = await this.crowd.open(port, jobs, { path: "/" })
    let behind = jobs
    for (const [key, peer] of peers.entries()) this.follow(peer, key, headStart, () => behind--)
    await this.crowd.settle(
      "items",
      () => behind,
      () => this.tally.messages
    )
  }

  /** Counts and times the items that arrive for that long. */
  async run(seconds: number) {
    this.tally = new Tally()
    await sleep(seconds * 1000)
    this.crowd.check()
    return this.tally.result()
  }

  private follow(peer: Peer, key: number, headStart: number, onCaughtUp: () => void): void {
    let offset = 0
    const onItem: Peer["onFrame"] = (bytes, start, end, now) => {
      const text = bytes.toString("latin1", start + 2, end)
      const match = ITEM.exec(text)
      if (Number(match?.[1]) !== ++offset) throw new Error(`A wrong reply: expected item ${offset}, but got ${text}`)
      this.tally.add(Number(match![2]) / 1000 - CLOCK_OFFSET_MILLIS, now)
      if (offset === headStart + 1) onCaughtUp()
      if (offset % (CREDIT / 2) === 0) peer.send(GRANT)
    }
    peer.onFrame = (bytes, start, end) => {
      checkFrame(STARTED, bytes, start, end)
      peer.onFrame = onItem
    }
    peer.send(
      `{"jsonrpc":"2.0","id":1,"method":"Tokens.start","params":{"key":"${key}","input":{"headStart":${headStart}}}}`
    )
    peer.send(`{"jsonrpc":"2.0","id":2,"method":"Tokens.follow","params":{"key":"${key}"},"meta":{"credit":${CREDIT}}}`)
  }
}
