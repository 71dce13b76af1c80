// The watches of one connection.
import * as Effect from "effect/Effect"
import { addressText } from "#actors"
import { errors, type ViewAddress } from "#rpc"
import { memory } from "#runtime"
import type { Connection, FamilyState } from "../Connection.ts"
import type { Feeds } from "./Feeds.ts"
import { Watch } from "./Watch.ts"

export class Watches implements FamilyState {
  /** How many there are. */
  count = 0
  /** How many send patches. One that sends only marks does not keep an HTTP response open. */
  size = 0
  /** The watch whose request is running. There is at most one, because those requests run one at a time. */
  opening: Watch | undefined = undefined
  /** The watches of each actor, by its address. */
  private readonly byActor = new Map<string, ReadonlyArray<Watch>>()

  of(actor: string, key: string): ReadonlyArray<Watch> | undefined {
    return this.count === 0 ? undefined : this.byActor.get(addressText(actor, key))
  }

  find({ actor, key, view }: ViewAddress): Watch | undefined {
    return this.of(actor, key)?.find(({ address }) => address.view === view)
  }

  /** Whether the memory budget allows the connection the watches that it has. */
  get hasMemory(): boolean {
    return !memory.isTight || memory.allows(this.all().reduce((sum, watch) => sum + watch.shareBytes, 0))
  }

  open(connection: Connection, feeds: Feeds, key: string, mode: Watch["mode"]): Watch {
    const watch = (this.opening = new Watch(connection, feeds, key, mode, (closed) => this.remove(closed)))
    const { actor } = watch.address
    this.byActor.set(addressText(actor, key), [...(this.of(actor, key) ?? []), watch])
    this.count++
    if (mode !== "marks") this.size++
    return watch
  }

  /** Runs the rules of every watch again. If that is interrupted, the watches that it had not yet allowed are ended. */
  reauthorize(): Effect.Effect<void, never, unknown> {
    const unchecked = new Set(this.all())
    const check = (watch: Watch) =>
      Effect.matchCause(
        Effect.suspend(() => watch.reauthorize()),
        { onFailure: (cause) => watch.fail(cause), onSuccess: () => void unchecked.delete(watch) }
      )
    return Effect.ensuring(
      Effect.forEach([...unchecked], check, { concurrency: "unbounded", discard: true }),
      Effect.sync(() => unchecked.forEach((watch) => watch.end(errors.watchInterrupted)))
    )
  }

  close(): void {
    for (const watch of this.all()) watch.close()
  }

  private all(): Array<Watch> {
    return [...this.byActor.values()].flat()
  }

  private remove(watch: Watch): void {
    const { actor, key } = watch.address
    const others = this.of(actor, key)!.filter((other) => other !== watch)
    if (others.length > 0) this.byActor.set(addressText(actor, key), others)
    else this.byActor.delete(addressText(actor, key))
    this.count--
    if (watch.mode !== "marks") this.size--
  }
}
