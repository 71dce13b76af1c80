// Sends commands in order, and again after a lost reply where that is safe. Each ends within the deadline.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import { BrokerError } from "weft/hub"
import { Timer } from "#runtime"
import { type Client, Connection, type ConnectionHooks, realClock } from "./Connection.ts"
import type { KeyNames } from "../format/KeyNames.ts"
import { all, type Script } from "../format/scripts.ts"
import { checkRights, checkSlots, identifyPrimary } from "./serverChecks.ts"
import { type Target, textOf } from "./target.ts"

const MAX_PENDING_BYTES = 64 * 1024 * 1024
const ENTRY_BYTES = 512

/** Errors after which a new connection may do better, and the command did not run. */
const RETRYABLE = /^(NOSCRIPT|LOADING|READONLY|MASTERDOWN|BUSY )/

/** When a command whose reply was lost may go again. Another run of Redis may have forgotten that it ran. */
export type Resend = "always" | "same run" | "never"

interface Pending {
  readonly args: (runId: string) => Array<string | Buffer>
  readonly resend: Resend
  readonly bytes: number
  readonly dueAt: number
  readonly settle: (result: Effect.Effect<unknown, BrokerError>) => void
  /** The run to which it went, with no word of whether it ran. */
  sentTo: string | undefined
}

export class CommandQueue implements ConnectionHooks {
  readonly connection: Connection
  /** The run of Redis that the latest connection reached. */
  runId = ""
  private bytes = 0
  private lastFailure = "it is not connected yet"
  private closed = false
  private readonly pending = new Set<Pending>()
  private readonly timer = new Timer(realClock, () => this.expire())
  private readonly names: KeyNames
  private readonly describe: Target["describe"]
  private readonly timeoutMillis: number
  private readonly onChange: (failure: BrokerError | undefined) => void

  constructor(
    create: () => Client,
    names: KeyNames,
    describe: Target["describe"],
    timeoutMillis: number,
    onChange: (failure: BrokerError | undefined) => void
  ) {
    this.connection = new Connection(create, this, timeoutMillis)
    this.names = names
    this.describe = describe
    this.timeoutMillis = timeoutMillis
    this.onChange = onChange
  }

  run<A>(
    script: Script,
    keys: ReadonlyArray<string>,
    channel: string,
    rest: ReadonlyArray<string>,
    resend: Resend = "always"
  ): Effect.Effect<A, BrokerError> {
    const bytes = rest.reduce((sum, text) => sum + text.length, 0)
    return this.send(
      (runId) => ["EVALSHA", script.sha, `${keys.length}`, ...keys, runId, newEpoch(), channel, ...rest],
      bytes,
      resend
    )
  }

  send<A>(args: Pending["args"], size: number, resend: Resend): Effect.Effect<A, BrokerError> {
    return Effect.callback<unknown, BrokerError>((settle) => {
      if (this.closed) return settle(this.failure("the hub is closed"))
      if (this.bytes > MAX_PENDING_BYTES) return settle(this.failure("too many commands wait for it", "full"))
      const pending: Pending = {
        args,
        resend,
        bytes: ENTRY_BYTES + size,
        dueAt: this.timer.now() + this.timeoutMillis,
        settle,
        sentTo: undefined
      }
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

  // Behind a proxy, the server can change while the connection stays. A primary can also become a replica.
  async probe(client: Client): Promise<void> {
    if ((await identifyPrimary(client)).runId !== this.runId) throw new Error("another server has taken its place")
  }

  onUp(client: Client): void {
    this.lastFailure = `no answer came within ${this.timeoutMillis} ms`
    const lost: Array<Pending> = []
    for (const pending of this.pending) {
      const { sentTo, resend } = pending
      if (sentTo === undefined || resend === "always" || (resend === "same run" && sentTo === this.runId))
        this.write(client, pending)
      else lost.push(pending)
    }
    // Only now, since a caller may send its next command at once, which must not overtake the older ones.
    for (const pending of lost) this.settle(pending, this.failure("the connection ended before its answer"))
    this.onChange(undefined)
  }

  onDown(cause: unknown): void {
    this.lastFailure = textOf(cause)
    this.onChange(this.error(this.lastFailure, "unavailable"))
  }

  private write(client: Client, pending: Pending): void {
    const before = pending.sentTo
    pending.sentTo = this.runId
    client.sendCommand(pending.args(this.runId)).then(
      (reply) => this.settle(pending, Effect.succeed(reply)),
      (cause: unknown) => {
        const text = textOf(cause)
        if (RETRYABLE.test(text)) {
          if (this.connection.client === client || this.connection.client === undefined) pending.sentTo = before
          this.connection.reconnect(client, cause)
        } else if (this.connection.client === client && client.isReady) {
          this.settle(pending, this.failure(text, text.startsWith("OOM") ? "full" : "unavailable"))
        }
      }
    )
  }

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

  private error(text: string, reason: BrokerError["reason"]): BrokerError {
    return new BrokerError({ reason, detail: this.describe(text) })
  }

  private failure(text: string, reason: BrokerError["reason"] = "unavailable"): Effect.Effect<never, BrokerError> {
    return Effect.fail(this.error(text, reason))
  }
}

// Most are never used, so they are counted from a random start and not each drawn.
const EPOCH_STEM = randomBytes(8).toString("base64url")
let epochs = 0

/** A name that no process has used before. */
export const newEpoch = (): string => `${EPOCH_STEM}${(epochs++).toString(36)}`
