// The connections of one measurement. The first fault on any of them fails it.
import type { Socket } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import { Peer } from "./Peer.ts"

/** Sends a text, if it has one, and waits for a message that matches. */
export interface Step {
  readonly send?: string
  readonly expect: RegExp
}

/** How to get a connection ready. */
export interface Entrance {
  readonly path: string
  readonly steps?: ReadonlyArray<Step>
}

/** Connections that open at once, which must fit in a listen backlog. */
const OPENING = 100

const checkStep = (step: Step | undefined, bytes: Buffer, start: number, end: number): void => {
  const text = bytes.toString("latin1", start + 2, end)
  if (!step?.expect.test(text)) throw new Error(`A wrong reply: expected ${step?.expect ?? "nothing"}, but got ${text}`)
}

const follow = (peer: Peer, steps: ReadonlyArray<Step>, done: () => void): void => {
  const usual = peer.onFrame
  const take = (index: number): void => {
    if (index === steps.length) {
      peer.onFrame = usual
      return done()
    }
    const { send } = steps[index]
    if (send !== undefined) peer.send(send)
    peer.onFrame = (bytes, start, end) => {
      checkStep(steps[index], bytes, start, end)
      take(index + 1)
    }
  }
  take(0)
}

export class Crowd {
  /** How long the server may send nothing while it owes something. */
  patienceMillis = 20_000
  private readonly peers: Array<{ readonly socket: Socket }> = []
  private fault: unknown

  async open(port: number, count: number, { path, steps = [] }: Entrance): Promise<Array<Peer>> {
    const peers: Array<Peer> = []
    let ready = 0
    const openNext = (): void => {
      if (peers.length === count) return
      const peer = new Peer(port, path, (error) => (this.fault ??= error))
      peers.push(peer)
      this.peers.push(peer)
      peer.onOpen = () =>
        follow(peer, steps, () => {
          ready++
          openNext()
        })
    }
    for (let started = 0; started < OPENING; started++) openNext()
    await this.settle("connections", () => count - ready)
    return peers
  }

  /** Looks after a connection that is not a WebSocket: its error is a fault, and it closes with the others. */
  add(socket: Socket): void {
    socket.on("error", (error) => (this.fault ??= error))
    this.peers.push({ socket })
  }

  /** Takes further steps on open connections, each connection's all at once. */
  async take(peers: ReadonlyArray<Peer>, stepsOf: (index: number) => ReadonlyArray<Step>): Promise<void> {
    let left = 0
    for (const [index, peer] of peers.entries()) {
      const steps = stepsOf(index)
      let next = 0
      left += steps.length
      peer.onFrame = (bytes, start, end) => {
        checkStep(steps[next++], bytes, start, end)
        left--
      }
      peer.socket.cork()
      for (const { send } of steps) if (send !== undefined) peer.send(send)
      peer.socket.uncork()
    }
    await this.settle("replies", () => left)
  }

  /** Waits until nothing is `missing`, and fails if `progress` stands still. */
  async settle(what: string, missing: () => number, progress = missing): Promise<void> {
    for (let last = -1, since = 0; ; await sleep(1)) {
      this.check()
      const left = missing()
      if (left === 0) return
      if (progress() !== last) [last, since] = [progress(), performance.now()]
      else if (performance.now() - since > this.patienceMillis) throw new Error(`Missing ${what}: ${left}.`)
    }
  }

  check(): void {
    if (this.fault !== undefined) throw this.fault
  }

  close(): void {
    for (const { socket } of this.peers.splice(0)) {
      // A reset leaves no port waiting, and a run opens more connections than there are ports.
      if (socket.readyState === "open") socket.resetAndDestroy()
      else socket.destroy()
    }
  }
}
