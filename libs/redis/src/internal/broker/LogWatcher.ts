// The logs that this node watches. Their positions are compared with Redis's many at a time, and only one that differs
// costs the hub a read.
import * as Effect from "effect/Effect"
import type { Broker } from "weft/hub"
import { type Subscriber, parseNotification } from "../connection/Subscriber.ts"
import type { CommandQueue } from "../connection/CommandQueue.ts"
import { StaggeredPoller } from "./StaggeredPoller.ts"
import * as scripts from "../format/scripts.ts"

/** Redis runs nothing else during a script, and this many take it about a millisecond. */
const BATCH_KEYS = 256

interface Watch {
  readonly head: string
  readonly keepMillis: string
  /** Up to here, the listener has heard every event or has been told to check. */
  epoch: string
  offset: number
  listener: Broker.Listener<Broker.Stored> | undefined
}

export class LogWatcher {
  private readonly poller: StaggeredPoller<Watch>
  private readonly commands: CommandQueue
  private readonly channels: Subscriber
  private readonly unusedMillis: string

  constructor(commands: CommandQueue, channels: Subscriber, checkMillis: number, unusedMillis: string) {
    this.poller = new StaggeredPoller(checkMillis, BATCH_KEYS, (batch) => this.compare(batch))
    this.commands = commands
    this.channels = channels
    this.unusedMillis = unusedMillis
  }

  add(channel: string, head: string, keepMillis: string, listener: Broker.Listener<Broker.Stored>): () => void {
    const watch: Watch = { head, keepMillis, epoch: "", offset: 0, listener }
    this.poller.add(watch)
    const unlisten = this.channels.listen(channel, {
      receive(message) {
        const parsed = parseNotification(message)
        if (parsed === undefined) return listener.check()
        const { epoch, offset, rest: json } = parsed
        if (offset === watch.offset + 1 && epoch === watch.epoch) watch.offset = offset
        listener.receive({ epoch, offset, json })
      },
      check: () => listener.check()
    })
    return () => {
      watch.listener = undefined
      this.poller.delete(watch)
      unlisten()
    }
  }

  close(): void {
    this.poller.close()
  }

  private compare(batch: ReadonlyArray<Watch>): void {
    const { commands } = this
    // What an outage hides is still a difference afterwards.
    if (commands.connection.client === undefined) return
    const args = [this.unusedMillis]
    for (const { head, keepMillis } of batch) args.push(head, keepMillis)
    Effect.runFork(commands.run<string>(scripts.positions, [], "", args)).addObserver((exit) => {
      if (exit._tag === "Failure" && commands.connection.client === undefined) return
      // A server that refuses keys of several slots in one script has each read by itself.
      const words = exit._tag === "Success" ? exit.value.split(" ") : []
      batch.forEach((watch, index) => {
        const [epoch, offset] = [words[2 * index] ?? "", Number(words[2 * index + 1])]
        if (epoch !== "" && epoch === watch.epoch && offset <= watch.offset) return
        // A copy, since a slice would keep the whole reply in memory.
        watch.epoch = Buffer.from(epoch).toString()
        watch.offset = offset
        watch.listener?.check()
      })
    })
  }
}
