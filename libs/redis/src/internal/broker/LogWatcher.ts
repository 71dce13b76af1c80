// Delivers the events of the logs that this node watches. Events arrive by pub/sub, which can lose them, so each log's
// position is also compared periodically with the one in Redis. Only a log that differs makes the hub read it.
import * as Effect from "effect/Effect"
import type { Broker } from "weft/hub"
import type { Connected } from "../connection/connect.ts"
import { parseNotification } from "../connection/Subscriber.ts"
import type { Shard } from "../topology/Shard.ts"
import { makeStaggeredPoller } from "#runtime"

/** How many logs one script compares. Redis runs nothing else meanwhile, and this many take about a millisecond. */
const BATCH_KEYS = 256

interface Watch {
  /** The key that holds the log's position. */
  readonly head: string
  readonly slot: number
  /** The expiry that each comparison sets on that key. */
  readonly keepMillis: string
  /** The position up to which the listener has received every event, or has been told to check. */
  epoch: string
  offset: number
  listener: Broker.Listener<Broker.Stored> | undefined
}

export const makeLogWatcher = (redis: Connected, checkMillis: number, unusedMillis: string) => {
  const { commands, subscriber, topology, scripts } = redis
  const poller = makeStaggeredPoller<Watch>(checkMillis, BATCH_KEYS, (batch) => compareByShard(batch))

  /** Starts watching a log, and returns a function that stops. */
  const add = (channel: string, head: string, keepMillis: string, listener: Broker.Listener<Broker.Stored>) => {
    const watch: Watch = { head, slot: topology.slotOf(head), keepMillis, epoch: "", offset: 0, listener }
    poller.add(watch)
    const unlisten = subscriber.listen(channel, {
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
      poller.remove(watch)
      unlisten()
    }
  }

  const compareByShard = (batch: ReadonlyArray<Watch>): void => {
    for (const shard of topology.shards) {
      const served = batch.filter(({ slot }) => topology.ownerOf(slot) === shard)
      // Nothing is lost by skipping this during an outage, because the positions will still differ afterwards.
      if (served.length > 0 && shard.commands.client !== undefined) compare(shard, served)
    }
  }

  const compare = (shard: Shard, batch: ReadonlyArray<Watch>): void => {
    const args = [unusedMillis]
    for (const { head, keepMillis } of batch) args.push(head, keepMillis)
    Effect.runFork(commands.runBeside<string>(batch[0].head, scripts.positions, args)).addObserver((exit) => {
      if (exit._tag === "Failure" && shard.commands.client === undefined) return
      // Some servers refuse a script that uses keys of several slots. Every listener is then told to check its own log.
      const words = exit._tag === "Success" ? exit.value.split(" ") : []
      batch.forEach((watch, index) => {
        const [epoch, offset] = [words[2 * index] ?? "", Number(words[2 * index + 1])]
        if (epoch !== "" && epoch === watch.epoch && offset <= watch.offset) return
        // The epoch is copied, because a substring would keep the whole reply in memory.
        watch.epoch = Buffer.from(epoch).toString()
        watch.offset = offset
        watch.listener?.check()
      })
    })
  }

  return { add, close: poller.close }
}
