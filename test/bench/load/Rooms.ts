// Fan-out: rooms of subscribers, each with one publisher. Every subscriber must get every event, in order.
import { setTimeout as sleep } from "node:timers/promises"
import type { Crowd, Entrance } from "./Crowd.ts"
import { checkFrame, type Peer } from "./Peer.ts"
import { Tally } from "./Tally.ts"

/** How a library's rooms look on the wire. The last three give frames, by the number of the event. */
export interface Feed {
  readonly publisher: Entrance
  readonly subscriber: (room: string) => Entrance
  readonly publish: (room: string, index: number) => Buffer
  /** What the publisher gets back. */
  readonly answer: (room: string, index: number) => Buffer
  readonly event: (room: string, index: number) => Buffer
}

/**
 * A room's `burst` leaves once the last one has reached everybody, and one of its events `inFlight` is replaced as soon
 * as it has. `perSecond` is over all rooms.
 */
export type Pace = { readonly burst: number } | { readonly inFlight: number } | { readonly perSecond: number }

interface Room {
  readonly name: string
  readonly publisher: Peer
  readonly size: number
  /** The events on their way, from the one numbered `finished`. */
  readonly events: Array<{ readonly frame: Buffer; readonly sentAt: number; lacking: number }>
  finished: number
}

export class Rooms {
  private readonly crowd: Crowd
  private readonly feed: Feed
  private readonly rooms: Array<Room> = []
  private tally = new Tally()
  private pace: Pace = { burst: 1 }
  private until = 0
  private published = 0
  private owed = 0

  constructor(crowd: Crowd, feed: Feed) {
    this.crowd = crowd
    this.feed = feed
  }

  /** Spreads a new room's subscribers evenly over the ports. By default the rooms' publishers take the ports in turn. */
  async add(
    name: string,
    ports: ReadonlyArray<number>,
    size: number,
    publisherPort = ports[this.rooms.length % ports.length]
  ): Promise<void> {
    const [publisher] = await this.crowd.open(publisherPort, 1, this.feed.publisher)
    const room: Room = { name, publisher, size, events: [], finished: 0 }
    this.rooms.push(room)
    let answered = 0
    publisher.onFrame = (bytes, start, end) => {
      checkFrame(this.feed.answer(name, answered++), bytes, start, end)
      this.owed--
    }
    for (const port of ports) {
      const peers = await this.crowd.open(port, size / ports.length, this.feed.subscriber(name))
      for (const peer of peers) this.listen(room, peer)
    }
  }

  /** Publishes for that long, and waits for the last delivery. `messages` counts deliveries. */
  async run(pace: Pace, seconds: number) {
    this.tally = new Tally()
    const { start } = this.tally
    this.pace = pace
    this.until = start + seconds * 1000
    this.published = 0
    if ("perSecond" in pace) {
      for (let index = 0; index < pace.perSecond * seconds; index++) {
        const due = start + (index * 1000) / pace.perSecond
        if (due > performance.now()) await sleep(due - performance.now())
        // A late publish is timed from when it was due, so that a stall cannot hide.
        this.publish(this.rooms[index % this.rooms.length], 1, Math.min(due, performance.now()))
      }
    } else {
      for (const room of this.rooms) this.publish(room, "burst" in pace ? pace.burst : pace.inFlight, start)
      await sleep(seconds * 1000)
    }
    await this.crowd.settle("deliveries and answers", () => this.owed)
    return { ...this.tally.result(), published: this.published }
  }

  private listen(room: Room, peer: Peer): void {
    let next = 0
    peer.onFrame = (bytes, start, end, now) => {
      const event = room.events[next++ - room.finished]
      checkFrame(event?.frame, bytes, start, end)
      this.tally.add(event.sentAt, now)
      this.owed--
      if (--event.lacking > 0) return
      room.events.shift()
      room.finished++
      if (now >= this.until) return
      if ("inFlight" in this.pace) this.publish(room, 1, now)
      else if ("burst" in this.pace && room.events.length === 0) this.publish(room, this.pace.burst, now)
    }
  }

  private publish(room: Room, count: number, sentAt: number): void {
    const frames = Array.from({ length: count }, () => {
      const index = room.finished + room.events.length
      room.events.push({ frame: this.feed.event(room.name, index), sentAt, lacking: room.size })
      return this.feed.publish(room.name, index)
    })
    room.publisher.socket.write(Buffer.concat(frames))
    this.published += count
    this.owed += count * (room.size + 1)
  }
}
