// The connection that a node sends commands on. Commands go out in order, wait while Redis is down, and are resent
// after a lost reply if that is safe. Each one succeeds or fails within the timeout.
//
// A "run" is one life of a Redis server process, identified by the `run_id` in its INFO. A restart or a failover begins
// a new run, which may have lost recent writes.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import { BrokerError } from "weft/hub"
import { Timer } from "#runtime"
import { type Client, Connection, type ConnectionHooks, type ConnectionOptions, realClock } from "./Connection.ts"
import type { KeyNames } from "../format/KeyNames.ts"
import { all, type Script } from "../format/scripts.ts"
import { checkRights, checkSlots, identifyPrimary } from "./serverChecks.ts"
import { textOf } from "./target.ts"

/** Above this many bytes of unanswered commands, new ones fail with the reason `full`. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024
/** What a command counts towards that limit in addition to its arguments. */
const ENTRY_BYTES = 512

/** Errors that mean that the command did not run, and may succeed on a new connection. */
const RETRYABLE = /^(NOSCRIPT|LOADING|READONLY|MASTERDOWN|BUSY )/

/**
 * When a command may be resent after its reply was lost. "same run" suits a command that Redis deduplicates, because
 * another run may have lost the record that it already ran.
 */
export type Resend = "always" | "same run" | "never"

/** A command that has not been answered yet. */
interface Pending {
  readonly args: (runId: string) => Array<string | Buffer>
  readonly resend: Resend
  readonly bytes: number
  readonly dueAt: number
  readonly settle: (result: Effect.Effect<unknown, BrokerError>) => void
  /** The id of the run that may have executed this command, or undefined if none can have. */
  sentTo: string | undefined
}

export class CommandQueue implements ConnectionHooks {
  readonly connection: Connection
  /** The id of the run that the latest connection reached. */
  runId = ""
  private bytes = 0
  /** The explanation given to commands that time out. */
  private lastFailure = "it is not connected yet"
  private closed = false
  private readonly pending = new Set<Pending>()
  private readonly timer = new Timer(realClock, () => this.expire())
  private readonly names: KeyNames
  private readonly options: ConnectionOptions

  constructor(options: ConnectionOptions, names: KeyNames) {
    this.connection = new Connection(options, this)
    this.names = names
    this.options = options
  }

  /**
   * Runs a Lua script. Before `rest`, every script gets the run's id, an unused epoch and the channel to publish on.
   */
  run<A>(
    script: Script,
    keys: ReadonlyArray<string>,
    channel: string,
    rest: ReadonlyArray<string>,
    resend: Resend = "always"
  ): Effect.Effect<A, BrokerError> {
    const size = rest.reduce((sum, text) => sum + text.length, 0)
    const args = (run: string) => ["EVALSHA", script.sha, `${keys.length}`, ...keys, run, newEpoch(), channel, ...rest]
    return this.send(args, size, resend)
  }

  /** Queues a command. `args` is called for each attempt, and `size` is the approximate size of the arguments. */
  send<A>(args: Pending["args"], size: number, resend: Resend): Effect.Effect<A, BrokerError> {
    return Effect.callback<unknown, BrokerError>((settle) => {
      if (this.closed) return settle(this.failure("the hub is closed"))
      if (this.bytes > MAX_PENDING_BYTES) return settle(this.failure("too many commands wait for it", "full"))
      const dueAt = this.timer.now() + this.options.timeoutMillis
      const pending: Pending = { args, resend, bytes: ENTRY_BYTES + size, dueAt, settle, sentTo: undefined }
      this.pending.add(pending)
      this.bytes += pending.bytes
      if (this.timer.at === Infinity) this.timer.setAt(pending.dueAt)
      if (this.connection.client !== undefined) this.write(this.connection.client, pending)
    }) as Effect.Effect<A, BrokerError>
  }

  close(): void {
    this.closed = true
    this.connection.close()
    this.timer.clear()
    for (const pending of this.pending) this.settle(pending, this.failure("the hub is closed"))
  }

  async prepare(client: Client): Promise<void> {
    const { runId, isCluster } = await identifyPrimary(client)
    await Promise.all(all.map(({ source }) => client.sendCommand(["SCRIPT", "LOAD", source])))
    await checkRights(client, this.names)
    if (isCluster) await checkSlots(client, this.names)
    this.runId = runId
  }

  // Behind a proxy, the server can change while the connection stays open. A primary can also become a replica.
  async probe(client: Client): Promise<void> {
    if ((await identifyPrimary(client)).runId !== this.runId) throw new Error("another server has taken its place")
  }

  onUp(client: Client): void {
    this.lastFailure = `no answer came within ${this.options.timeoutMillis} ms`
    const lost: Array<Pending> = []
    for (const pending of this.pending) {
      const { sentTo, resend } = pending
      if (sentTo === undefined || resend === "always" || (resend === "same run" && sentTo === this.runId))
        this.write(client, pending)
      else lost.push(pending)
    }
    // These fail only after the resends, because a caller may react by sending a command that must not overtake them.
    for (const pending of lost) this.settle(pending, this.failure("the connection ended before its answer"))
  }

  onDown(cause: unknown): void {
    this.lastFailure = textOf(cause)
  }

  private write(client: Client, pending: Pending): void {
    const before = pending.sentTo
    pending.sentTo = this.runId
    client.sendCommand(pending.args(this.runId)).then(
      (reply) => this.settle(pending, Effect.succeed(reply)),
      (cause: unknown) => {
        const text = textOf(cause)
        // A retryable error leaves the command queued for the next connection, as does a connection that has closed.
        if (RETRYABLE.test(text)) {
          if (this.connection.client === client || this.connection.client === undefined) pending.sentTo = before
          this.connection.reconnect(client, cause)
        } else if (this.connection.client === client && client.isReady) {
          this.settle(pending, this.failure(text, text.startsWith("OOM") ? "full" : "unavailable"))
        }
      }
    )
  }

  /** Fails the commands that are past their deadline. They are stored in the order of their deadlines. */
  private expire(): void {
    const now = this.timer.now()
    for (const pending of this.pending) {
      if (pending.dueAt > now + 0.01) return this.timer.setAt(pending.dueAt)
      this.settle(pending, this.failure(this.lastFailure))
    }
  }

  private settle(pending: Pending, result: Effect.Effect<unknown, BrokerError>): void {
    if (!this.pending.delete(pending)) return
    this.bytes -= pending.bytes
    pending.settle(result)
  }

  private failure(text: string, reason: BrokerError["reason"] = "unavailable"): Effect.Effect<never, BrokerError> {
    return Effect.fail(new BrokerError({ reason, detail: this.options.describe(text) }))
  }
}

// Every script call carries an epoch and few use it, so epochs are a random prefix and a counter, which is cheap.
const EPOCH_STEM = randomBytes(8).toString("base64url")
let epochs = 0

/** Returns an id that no process has used before. */
export const newEpoch = (): string => `${EPOCH_STEM}${(epochs++).toString(36)}`
