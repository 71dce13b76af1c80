import type * as Exit from "effect/Exit"
import type { Timer } from "#runtime"
import type { Address, Listener, MemberChange, MemberList, Members } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { Feeds } from "../Feeds.ts"
import { retryMillis } from "../retryMillis.ts"

const MAX_HEARD = 1024

export type Loaded = (exit: Exit.Exit<unknown, BrokerError>) => void

/** This node's copy of a key's member list. It applies only the very next change, and otherwise reads the list. */
export class MemberCopy implements Listener<MemberChange> {
  /** JSON text by id. */
  readonly members = new Map<string, string>()
  private epoch: string | undefined = undefined
  private offset = 0
  /** What was announced during the read under way, if there is one. */
  private heard: Array<MemberChange> | undefined = undefined
  private unsure = false
  private loading: Array<Loaded> = []
  private failures = 0
  private closed = false
  private readonly retry: Timer
  private readonly startRead: () => void
  private readonly onChange: (id: string) => void
  private readonly unwatch: () => void

  constructor(feeds: Feeds, broker: Members, address: Address, onChange: (id: string) => void) {
    this.onChange = onChange
    this.retry = feeds.timer(() => this.check())
    this.startRead = () =>
      feeds.run(
        () => broker.read(address),
        (exit) => this.finishRead(exit)
      )
    this.unwatch = broker.watch(address, this)
  }

  /** Calls back once the list has been read, or could not be. */
  load(done: Loaded): void {
    this.loading.push(done)
    this.read()
  }

  get loaded(): boolean {
    return this.epoch !== undefined
  }

  receive(change: MemberChange): void {
    if (this.heard !== undefined) {
      if (this.heard.length < MAX_HEARD) this.heard.push(change)
      else this.unsure = true
    } else if (!this.apply(change)) this.check()
  }

  check(): void {
    this.unsure = true
    if (this.retry.at === Infinity) this.read()
  }

  close(): void {
    this.closed = true
    this.retry.clear()
    this.unwatch()
  }

  private read(): void {
    if (this.heard !== undefined || this.closed) return
    this.heard = []
    this.unsure = false
    this.retry.clear()
    this.startRead()
  }

  private finishRead(exit: Exit.Exit<MemberList, BrokerError>): void {
    const { heard, loading } = this
    if (exit._tag === "Success") this.replace(exit.value)
    else if (!this.closed) this.retry.setIn(retryMillis(this.failures++))
    for (const change of heard!) if (!this.apply(change)) this.unsure = true
    this.heard = undefined
    this.loading = []
    if (this.unsure) this.check()
    for (const done of loading) done(exit)
  }

  private replace({ epoch, offset, members }: MemberList): void {
    this.epoch = epoch
    this.offset = offset
    this.failures = 0
    const listed = new Set(members.map(({ id }) => id))
    for (const id of this.members.keys()) if (!listed.has(id)) this.put(id, undefined)
    for (const { id, json } of members) this.put(id, json)
  }

  /** Says whether the copy now includes the change. */
  private apply({ epoch, offset, id, json }: MemberChange): boolean {
    if (epoch !== this.epoch || offset > this.offset + 1) return false
    if (offset > this.offset) {
      this.offset = offset
      this.put(id, json)
    }
    return true
  }

  private put(id: string, json: string | undefined): void {
    if (this.members.get(id) === json) return
    if (json === undefined) this.members.delete(id)
    else this.members.set(id, json)
    this.onChange(id)
  }
}
