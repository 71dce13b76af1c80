// The part of a client that holds its watches and stores. It opens stores, passes each new message to the watches of
// its actor, and decides when the stores' listeners run.
import type { Actor } from "weft"
import { freeze, viewCodec } from "#contract"
import { FromServer, viewId } from "#rpc"
import type { ClientStopped } from "../../errors.ts"
import type { CallbackClient } from "../CallbackClient.ts"
import type { Calls } from "../calls/Calls.ts"
import { actorId, type PendingCall } from "../calls/PendingCall.ts"
import type { ClientPart } from "../ClientPart.ts"
import type { Connection } from "../connection/Connection.ts"
import type { Environment } from "../Environment.ts"
import { SyncedSet } from "../sync/SyncedSet.ts"
import type { Predictors } from "./PredictedValue.ts"
import { Store } from "./Store.ts"
import { Watch } from "./Watch.ts"
import { WatchedActor } from "./WatchedActor.ts"

/** `WatchOptions`, without the contract's types. */
export interface StoreOptions {
  readonly predict?: Predictors | undefined
  readonly initial?: Actor.Snapshot<unknown> | undefined
}

/** Opens a store of a view. All the stores of one view share one watch on the server. */
export const openStore = (
  client: CallbackClient,
  actor: Actor.Any,
  key: string,
  view: string,
  options: StoreOptions = {}
): Store => client.part(Views).open(actor, key, view, options, client.use())

class Views implements ClientPart {
  readonly #actors = new Map<string, WatchedActor>()
  /** The stores whose listeners have yet to hear of a change. */
  readonly #changed = new Set<Store>()
  readonly #watches: SyncedSet<Watch>
  readonly #calls: Pick<Calls, "inSequence">
  readonly #env: Environment
  #isNotifying = false

  constructor({ session: { calls, env, flush }, callMillis }: CallbackClient) {
    this.#watches = new SyncedSet(env.clock, callMillis, flush)
    this.#calls = calls
    this.#env = env
  }

  /** Opens a store, which fails at once if the client has `stopped`. Throws if the actor has no such view. */
  open(actor: Actor.Any, key: string, view: string, options: StoreOptions, stopped: ClientStopped | undefined): Store {
    const codec = viewCodec(actor, view)
    freeze(options.initial?.value, undefined)
    const store = new Store(options.predict ?? {}, this.#onChange)
    if (stopped !== undefined) {
      store.fail(stopped)
      return store
    }
    const watches = this.#watches
    const address = { actor: actor.name, key, view }
    const owner = this.#watchedActor(actorId(actor, key))
    const watch = watches.get(viewId(address)) ?? watches.add(new Watch(address, codec, owner, watches, this.#env))
    owner.watches.add(watch)
    watch.join(store, options.initial)
    return store
  }

  // The core calls these. `ClientPart` describes each.

  flush(connection: Connection): void {
    this.#watches.flush(connection)
  }

  disconnect(): void {
    this.#watches.disconnect()
  }

  stop(error: ClientStopped): void {
    this.#watches.stop(error)
  }

  /** Shows the message's predictions. */
  onAsk(pending: PendingCall): void {
    this.#actors.get(pending.sequence!)?.add(pending)
    this.#notify()
  }

  /** Notifications that arrive before the reply to a watch belong to an earlier watch, and are ignored. */
  onNotification(method: string, params: Record<string, unknown>): void {
    FromServer.readViewNotification(method, params, (address) => {
      const watch = this.#watches.get(viewId(address))
      return watch?.isLive ? watch : undefined
    })
  }

  afterMessage(): void {
    this.#notify()
  }

  /**
   * Runs the listeners of the stores that have changed. They may use the client, so this is called only when it has
   * finished a step: after it has read or made a message, and otherwise in a microtask.
   */
  readonly #notify = (): void => {
    if (this.#changed.size === 0 || this.#isNotifying) return
    this.#isNotifying = true
    for (const store of this.#changed) {
      this.#changed.delete(store)
      store.notify()
    }
    this.#isNotifying = false
  }

  readonly #onChange = (store: Store): void => {
    if (this.#changed.size === 0) queueMicrotask(this.#notify)
    this.#changed.add(store)
  }

  #watchedActor(id: string): WatchedActor {
    let actor = this.#actors.get(id)
    if (actor === undefined) {
      this.#actors.set(id, (actor = new WatchedActor(this.#env.clock, () => this.#actors.delete(id))))
      for (const pending of this.#calls.inSequence(id)) actor.add(pending)
    }
    return actor
  }
}
