// Sends a node's commands, each to the shard that serves its slot. The commands of a slot go out in order, wait while
// its shard is down or it is moving, and are resent after a lost reply if that is safe. Each one succeeds or fails within
// the timeout.
//
// The driver's cluster and Sentinel clients do not carry these commands. They would resend a publish whose reply was
// lost to the next primary, let later commands overtake it, and keep the id of the old server in its arguments.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import { BrokerError } from "weft/hub"
import { backoffMillis, Timer } from "#runtime"
import { type Client, realClock } from "./Connection.ts"
import type { Script } from "../format/scripts.ts"
import type { Shard } from "../topology/Shard.ts"
import type { Topology } from "../topology/Topology.ts"
import { textOf, unavailable } from "./target.ts"

/** Above this many bytes of unanswered commands for one shard, new ones fail with the reason `full`. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024
/** What a command counts towards that limit in addition to its arguments. */
const ENTRY_BYTES = 512
const SLOT_RETRY = { minMillis: 10, maxMillis: 250 }

/** Errors that mean that the command did not run, because the server has become a replica. */
const DEMOTED = /^(READONLY|MASTERDOWN)/
/** Errors that mean that the command did not run, although the next one on the same connection may. */
const NOT_READY = /^(NOSCRIPT|LOADING|BUSY )/
/**
 * Errors that mean that the command did not run, because its slot is elsewhere or cannot be used now. ASK is waited out
 * too: while a slot is moving, both shards refuse a script unless all of its keys exist.
 */
export const REDIRECTED = /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN) /
/** A script stopped halfway, because it deleted a key of a moving slot and then used it again. */
const INTERRUPTED = /non local key/

/**
 * When a command may be resent after its reply was lost. "same tenure" suits a command that Redis deduplicates, because
 * after a restart or a failover it may have lost the record that the command already ran.
 */
export type Resend = "always" | "same tenure" | "never"

export interface Command {
  /** Called for each attempt, with the `run_id` of the server. */
  readonly args: (runId: string) => Array<string | Buffer>
  /** The approximate size of the arguments. */
  readonly size: number
  /** The key or channel whose slot decides the shard. */
  readonly key: string
  /** The channel that it announces on, or "". Commands with the same channel never take effect out of order. */
  readonly channel: string
  readonly resend: Resend
}

/** A command that has not been answered yet. */
interface Pending {
  readonly command: Command
  readonly slot: number
  readonly dueAt: number
  readonly settle: (result: Effect.Effect<unknown, BrokerError>) => void
  /** The shard whose limit it counts towards. */
  readonly chargedTo: Shard | undefined
  /** The client that owes a reply to it. */
  client: Client | undefined
  /** The tenure of the server that may have executed this command, or undefined if none can have. */
  sentIn: string | undefined
  /** The error that last made it wait for another attempt. */
  refusal: string | undefined
}

export class CommandQueue {
  private closed = false
  /** In the order of sending, which is also that of their deadlines. */
  private readonly pending = new Set<Pending>()
  private readonly bytes = new Map<Shard | undefined, number>()
  /** Slots whose commands are kept back until the next `resume`, so that none overtakes one that was redirected. */
  private readonly held = new Set<number>()
  /** Clients that get no more commands, and are replaced once their replies are in. */
  private readonly draining = new WeakSet<Client>()
  private slotRetries = 0
  private readonly deadline = new Timer(realClock, () => this.expire())
  private readonly slotRetry = new Timer(realClock, () => this.resume())
  private readonly topology: Topology
  private readonly timeoutMillis: number

  constructor(topology: Topology, timeoutMillis: number) {
    this.topology = topology
    this.timeoutMillis = timeoutMillis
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
    return this.send({
      args: scriptArgs(script, keys, channel, rest),
      size: sizeOf(rest),
      key: keys[0],
      channel,
      resend
    })
  }

  /** Runs a script that declares no keys, on the shard that has `key`. */
  runBeside<A>(key: string, script: Script, rest: ReadonlyArray<string>): Effect.Effect<A, BrokerError> {
    return this.send({ args: scriptArgs(script, [], "", rest), size: sizeOf(rest), key, channel: "", resend: "always" })
  }

  send<A>(command: Command): Effect.Effect<A, BrokerError> {
    return Effect.callback<unknown, BrokerError>((settle) => {
      const slot = this.topology.slotOf(command.key)
      const shard = this.topology.ownerOf(slot)
      if (this.closed) return settle(this.failure(slot, "the hub is closed"))
      const bytes = this.bytes.get(shard) ?? 0
      if (bytes > MAX_PENDING_BYTES) return settle(this.failure(slot, "too many commands wait for it", "full"))
      this.bytes.set(shard, bytes + ENTRY_BYTES + command.size)
      const pending: Pending = {
        command,
        slot,
        dueAt: this.deadline.now() + this.timeoutMillis,
        settle,
        chargedTo: shard,
        client: undefined,
        sentIn: undefined,
        refusal: undefined
      }
      this.pending.add(pending)
      if (this.deadline.at === Infinity) this.deadline.setAt(pending.dueAt)
      if (shard === undefined) this.topology.refresh()
      else if (this.isWritable(shard) && !this.held.has(slot)) this.write(shard, pending)
    }) as Effect.Effect<A, BrokerError>
  }

  /** Sends what can be sent of the waiting commands. Call it as soon as a connection is up, or a slot has moved. */
  resume(): void {
    const { topology, held } = this
    const live = new Set(topology.shards.map((shard) => shard.commands.client))
    // A slot stays held while a reply is due that could be a redirect.
    const wereHeld = new Set(held)
    held.clear()
    for (const pending of this.pending) {
      const { client, slot } = pending
      if (client === undefined) continue
      if (!live.has(client)) pending.client = undefined
      else if (wereHeld.has(slot) || client !== topology.ownerOf(slot)?.commands.client) this.hold(slot)
    }
    const lost: Array<Pending> = []
    for (const pending of this.pending) {
      const { sentIn, slot, command } = pending
      const shard = topology.ownerOf(slot)
      if (pending.client !== undefined || held.has(slot) || shard === undefined || !this.isWritable(shard)) continue
      const isSafe = command.resend === "always" || (command.resend === "same tenure" && sentIn === shard.tenure)
      if (sentIn === undefined || isSafe) this.write(shard, pending)
      else lost.push(pending)
    }
    // These fail only after the resends, because a caller may react by sending a command that must not overtake them.
    for (const pending of lost) this.fail(pending, "the connection ended before its answer")
  }

  close(): void {
    this.closed = true
    this.deadline.clear()
    this.slotRetry.clear()
    for (const pending of this.pending) this.fail(pending, "the hub is closed")
  }

  private isWritable({ commands: { client } }: Shard): boolean {
    return client !== undefined && !this.draining.has(client)
  }

  private write(shard: Shard, pending: Pending): void {
    const client = (pending.client = shard.commands.client!)
    const before = pending.sentIn
    pending.sentIn = shard.tenure
    client.sendCommand(pending.command.args(shard.runId)).then(
      (reply) => {
        if (pending.refusal !== undefined) this.slotRetries = 0
        if (this.held.has(pending.slot) || this.draining.has(client)) this.failOvertaken(pending)
        this.settle(pending, Effect.succeed(reply))
      },
      (cause: unknown) => {
        // It has been resent, after this connection closed.
        if (pending.client !== client) return
        const text = textOf(cause)
        if (DEMOTED.test(text)) {
          pending.sentIn = before
          shard.commands.reconnect(client, cause)
        } else if (NOT_READY.test(text)) {
          pending.sentIn = before
          pending.client = undefined
          pending.refusal = text
          this.drain(shard, client, cause)
        } else if (REDIRECTED.test(text) || (INTERRUPTED.test(text) && pending.command.resend === "always")) {
          pending.sentIn = before
          pending.client = undefined
          pending.refusal = text
          this.hold(pending.slot)
          this.topology.refresh()
        } else if (shard.commands.client === client && client.isReady) {
          this.fail(pending, text, text.startsWith("OOM") ? "full" : "unavailable")
        }
        // Otherwise the connection has closed, and the command stays queued for the next one.
      }
    )
  }

  /** Replaces a client after the replies that it owes, since those show whether a refused command was overtaken. */
  private drain(shard: Shard, client: Client, cause: unknown): void {
    if (this.draining.has(client)) return
    this.draining.add(client)
    const replace = () => shard.commands.reconnect(client, cause)
    client.sendCommand(["PING"]).then(replace, replace)
  }

  private hold(slot: number): void {
    this.held.add(slot)
    if (this.slotRetry.at === Infinity && !this.closed)
      this.slotRetry.setIn(backoffMillis(SLOT_RETRY, this.slotRetries++))
  }

  /** Fails the refused commands that `ran` has overtaken. It was already on its way when they were refused. */
  private failOvertaken(ran: Pending): void {
    const { channel } = ran.command
    if (channel === "" || !this.pending.has(ran)) return
    for (const pending of this.pending) {
      if (pending === ran) return
      if (pending.command.channel === channel && pending.client === undefined) this.fail(pending, this.delayOf(pending))
    }
  }

  /** Fails the commands that are past their deadline. */
  private expire(): void {
    const now = this.deadline.now()
    for (const pending of this.pending) {
      if (pending.dueAt > now + 0.01) return this.deadline.setAt(pending.dueAt)
      const outage = this.topology.ownerOf(pending.slot)?.commands.failure
      if (outage === undefined) this.fail(pending, this.delayOf(pending))
      else this.settle(pending, Effect.fail(unavailable(outage.detail)))
    }
  }

  /** Says why a command has not run, although its shard is not known to be down. */
  private delayOf({ slot, refusal }: Pending): string {
    if (this.topology.ownerOf(slot) === undefined) return `no shard serves slot ${slot}. ${CHECK_CLUSTER}`
    if (refusal?.startsWith("CLUSTERDOWN")) return `${refusal}. ${CHECK_CLUSTER}`
    if (refusal !== undefined && NOT_READY.test(refusal)) return refusal
    if (refusal !== undefined || this.held.has(slot))
      return `slot ${slot} is moving or down. If that lasts: ${CHECK_CLUSTER}`
    return `no answer came within ${this.timeoutMillis} ms`
  }

  private settle(pending: Pending, result: Effect.Effect<unknown, BrokerError>): void {
    if (!this.pending.delete(pending)) return
    const left = this.bytes.get(pending.chargedTo)! - ENTRY_BYTES - pending.command.size
    if (left > 0) this.bytes.set(pending.chargedTo, left)
    else this.bytes.delete(pending.chargedTo)
    pending.settle(result)
  }

  private fail(pending: Pending, text: string, reason?: BrokerError["reason"]): void {
    this.settle(pending, this.failure(pending.slot, text, reason))
  }

  private failure(slot: number, text: string, reason: BrokerError["reason"] = "unavailable") {
    const detail = this.topology.ownerOf(slot)?.describe(text) ?? `Redis Cluster: ${text}`
    return Effect.fail(new BrokerError({ reason, detail }))
  }
}

const CHECK_CLUSTER = "Run redis-cli --cluster check"

const sizeOf = (args: ReadonlyArray<string>): number => args.reduce((sum, text) => sum + text.length, 0)

const scriptArgs =
  (script: Script, keys: ReadonlyArray<string>, channel: string, rest: ReadonlyArray<string>): Command["args"] =>
  (runId) => ["EVALSHA", script.sha, `${keys.length}`, ...keys, runId, newEpoch(), channel, ...rest]

// Every script call carries an epoch and few use it, so epochs are a random prefix and a counter, which is cheap.
const EPOCH_STEM = randomBytes(8).toString("base64url")
let epochs = 0

/** Returns an id that no process has used before. */
export const newEpoch = (): string => `${EPOCH_STEM}${(epochs++).toString(36)}`
