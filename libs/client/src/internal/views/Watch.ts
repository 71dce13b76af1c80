// The server's watch of one view, which all of the client's stores of that view share. It holds the newest value, and
// knows which of this client's messages that value may hold.
//
// That knowledge rests on three promises of the server:
// 1. Before it replies to a message, it has sent the patch that includes the message's commit.
// 2. It starts a message only after it has replied to the one before.
// 3. The result of a watch includes every message to which it has already replied.
import type { Actor } from "weft"
import type { Codec } from "#contract"
import { type Failure, FromServer, ToServer, type ViewAddress, viewId } from "#rpc"
import { type ClientError, WatchRevoked } from "../../errors.ts"
import type { PendingCall } from "../calls/PendingCall.ts"
import type { Request } from "../connection/Connection.ts"
import { invalidReply, toError } from "../decode.ts"
import type { Environment } from "../Environment.ts"
import { Retry } from "../sync/Retry.ts"
import type { SyncedEntry, SyncedSet } from "../sync/SyncedSet.ts"
import type { Source, Store } from "./Store.ts"
import { WireValue } from "./WireValue.ts"

/** What a watch needs of the actor that its view belongs to. */
interface Owner {
  /** This client's unsettled messages to the actor, in the order in which they were made. */
  readonly messages: ReadonlySet<PendingCall>
  /** Called after the watch has refreshed its stores, or lost one. */
  onChange(watch: Watch): void
}

/** Stands for a failure that the user is shown, but that a later attempt may not meet. */
const DEFECT: Failure = { kind: "defect", message: "" }

export class Watch implements SyncedEntry, FromServer.ViewListener, Source {
  readonly id: string
  readonly stores = new Set<Store>()
  readonly uncertain = new Set<PendingCall>()
  mayBeOnServer = false
  /** Whether the server has answered the latest request, and every patch since has been applied. */
  isLive = false
  /** Why the watch is down, if the user is to be told. It stays until a request succeeds. */
  #failure: ClientError | undefined = undefined
  readonly #address: ViewAddress
  readonly #value: WireValue
  readonly #owner: Owner
  readonly #set: Pick<SyncedSet<Watch>, "sync" | "delete">
  readonly #retry: Retry

  constructor(
    address: ViewAddress,
    codec: Codec<unknown>,
    owner: Owner,
    set: Pick<SyncedSet<Watch>, "sync" | "delete">,
    env: Environment
  ) {
    this.id = viewId(address)
    this.#address = address
    this.#value = new WireValue(codec)
    this.#owner = owner
    this.#set = set
    this.#retry = new Retry(env, () => set.sync(this))
  }

  get snapshot(): Actor.Snapshot<unknown> | undefined {
    const { decoded } = this.#value
    return decoded?._tag === "Success" ? decoded.success : undefined
  }

  get error(): ClientError | undefined {
    const { decoded } = this.#value
    return this.#failure ?? (decoded?._tag === "Failure" ? decoded.failure : undefined)
  }

  /** Adds a store. Only the first one's `initial` can spare the server from sending the value. */
  join(store: Store, initial: Actor.Snapshot<unknown> | undefined): void {
    if (this.stores.size === 0 && initial !== undefined) {
      this.#value.seed(initial)
      this.#doubtAllSent()
    }
    this.stores.add(store)
    store.leave = () => this.#leave(store)
    for (const pending of this.#owner.messages) store.predicted.add(pending)
    store.start(this, initial)
    store.refresh(this)
    this.#set.sync(this)
  }

  refresh(): void {
    for (const store of this.stores) store.refresh(this)
    this.#owner.onChange(this)
  }

  /** A message has settled or been cancelled. `refresh` must follow. */
  endMessage(pending: PendingCall): void {
    this.uncertain.delete(pending)
    for (const store of this.stores) store.predicted.end(pending)
  }

  // The SyncedSet calls these. `SyncedEntry` describes each.

  nextRequest(): Request | undefined {
    if (this.#retry.isWaiting || this.isLive) return undefined
    const wasOnServer = this.mayBeOnServer
    this.mayBeOnServer = true
    const onReply: Request["onReply"] = (result, failure) => {
      if (failure === undefined) return this.#onResult(result)
      if (failure.kind === "refused") this.mayBeOnServer = wasOnServer
      this.#onFailure(failure)
    }
    return { body: ToServer.watch(this.#address, this.#value.tag), onReply }
  }

  releaseRequest(): ToServer.Body {
    return ToServer.unwatch(this.#address)
  }

  /** A watch replaces the earlier one on the server, so there is nothing to inherit. */
  inherit(): void {}

  disconnect(): void {
    this.isLive = this.mayBeOnServer = false
    this.#retry.clear()
    this.refresh()
  }

  fail(error: ClientError | WatchRevoked): void {
    for (const store of this.stores) store.fail(error)
  }

  // The server's notifications. They are passed here only while `isLive` is set.

  onPatch(patch: FromServer.ViewUpdate | undefined): void {
    this.isLive = this.#value.update(patch)
    // This skips a cancelled message, which the server may still be running. The next message is then marked uncertain
    // too early, which only delays the value.
    const oldest = this.#oldestInFlight()
    for (const pending of this.#owner.messages) if (pending === oldest || pending.isInDoubt) this.uncertain.add(pending)
    this.refresh()
    if (!this.isLive) this.#set.sync(this)
  }

  onRevoked(reason: string, failure: Failure | undefined): void {
    this.isLive = this.mayBeOnServer = false
    if (failure === undefined) this.fail(new WatchRevoked({ ...this.#address, reason }))
    else this.#onFailure(failure)
  }

  #onResult(result: unknown): void {
    this.isLive = this.#value.update(FromServer.readWatched(result))
    this.#failure = this.isLive ? undefined : invalidReply("The result of the watch has no revision, or no value.")
    this.#retry.schedule(this.isLive ? undefined : DEFECT, true)
    this.#doubtAllSent()
    this.refresh()
  }

  #onFailure(failure: Failure): void {
    // A value that is too large may shrink, so unlike other refusals this one is not final.
    const isDefect = failure.kind === "defect" || failure.limit === "maxMessageBytes"
    if (!this.#retry.schedule(isDefect ? DEFECT : failure, true)) return this.fail(toError(failure))
    if (isDefect) this.#failure = toError(failure)
    this.refresh()
  }

  #leave(store: Store): void {
    this.stores.delete(store)
    if (this.stores.size === 0) {
      this.isLive = false
      this.#retry.clear()
      this.#set.delete(this)
    }
    this.#owner.onChange(this)
  }

  /** A whole value that was read at an unknown moment may hold any message that has been sent. */
  #doubtAllSent(): void {
    for (const pending of this.#owner.messages) if (pending.mayHaveRun) this.uncertain.add(pending)
  }

  /** Goes by the ids on the connection, because a message that is sent again goes behind those in flight. */
  #oldestInFlight(): PendingCall | undefined {
    let oldest: PendingCall | undefined
    for (const pending of this.#owner.messages) {
      if (pending.id !== undefined && (oldest === undefined || pending.id < oldest.id!)) oldest = pending
    }
    return oldest
  }
}
