// One connection's watch of one view. It remembers the value that the client has, and sends patches from there. While
// the client reads too slowly it sends nothing, so a slow watcher costs one old value and no queue.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { listWatch } from "#hub"
import * as Rpc from "#rpc"
import { ErrorReply, errors, type Outcome, stopWaiting, type ViewAddress, waitFor, watchEnded } from "#rpc"
import { memory } from "#runtime"
import type { BaseContext } from "../../implementation.ts"
import type { Connection } from "../Connection.ts"
import type { Work } from "../Method.ts"
import { againThroughMiddleware, type RequestDescription } from "../middleware/middleware.ts"
import { ifAllowed } from "../rules.ts"
import type { Feed, FeedListener, Frame } from "./Feed.ts"
import type { Feeds, Membership } from "./Feeds.ts"
import { audienceOf } from "./ServedView.ts"

/** Roughly what a watch takes besides its feed. */
const WATCH_BYTES = 1024

export class Watch implements FeedListener {
  readonly address: ViewAddress
  readonly mode: Rpc.WatchMode | undefined
  /** It is opening until its request has been answered. No patch may come before that reply. */
  private phase: "opening" | "live" | "closed" = "opening"
  /** What ended it while it was opening. That becomes the reply. */
  private refusal: ErrorReply | undefined = undefined
  private membership: Membership | undefined = undefined
  /** The value that the client has. */
  private sent: Frame | undefined = undefined
  /** How many runs of the rules have begun, and the number of the newest one that has allowed the watch. */
  private checks = 0
  private allowedCheck = 0
  private readonly connection: Connection
  private readonly feeds: Feeds
  private readonly unlist: () => void
  private readonly onClosed: (watch: Watch) => void

  /** Revocations count from here on, so that one which arrives while `authorize` runs is not missed. */
  constructor(
    connection: Connection,
    feeds: Feeds,
    key: string,
    mode: Watch["mode"],
    onClosed: (watch: Watch) => void
  ) {
    const { host, name, route } = feeds.served
    this.address = { actor: host.name, key, view: name }
    this.mode = mode
    this.connection = connection
    this.feeds = feeds
    this.onClosed = onClosed
    const userId = connection.auth?.identity?.id
    this.unlist = listWatch(route.hub ?? host.hub, this.address, userId, (reason) => this.end(reason))
    memory.pools.watches.add(WATCH_BYTES)
    feeds.counts.watches++
  }

  /** What it counts for in its connection's share of the memory budget. A feed's watchers divide its cost. */
  get shareBytes(): number {
    const feed = this.membership?.feed
    return WATCH_BYTES + (feed === undefined ? 0 : (feed.heldBytes + feed.replica.heldBytes) / feed.listeners.size)
  }

  /** What middleware is told about it. */
  get description(): RequestDescription {
    const { actor, view, key } = this.address
    return { kind: "watch", method: `${actor}.${view}`, key, input: undefined }
  }

  /** Runs the route's middleware and rules again, for a renewed token. */
  reauthorize(): Work {
    return againThroughMiddleware(this.connection, this.description, () => this.authorize())
  }

  /**
   * Runs the route's rules for the connection's current user, and joins the feed of that user's audience. The token may
   * be renewed while they run. Each run takes the audience from the token that it checked, and an older run never
   * overrides a newer one's audience.
   */
  authorize(): Work {
    const { rule, name: view } = this.feeds.served
    const { context } = this.connection
    const check = ++this.checks
    const onAllowed = (): Work => {
      if (check < this.allowedCheck) return Exit.void
      this.allowedCheck = check
      return this.joinAudience(context)
    }
    return ifAllowed(rule, this.address.key, this.connection, onAllowed, { message: undefined, view })
  }

  /** Completes once the feed holds every commit made so far, or the one with this version. Otherwise ends the watch. */
  catchUp(version?: number): Effect.Effect<void> {
    const replica = this.membership?.feed.replica
    if (replica === undefined) return Effect.void
    return Effect.match(replica.catchUp(version), {
      onFailure: () => this.end(errors.watchInterrupted),
      onSuccess: () => this.flush()
    })
  }

  /** The reply to the request that opened it. `tag` is that of the value which the client already has. */
  result(tag: string | undefined): Outcome {
    if (this.phase === "closed") return this.refusal ?? errors.closing
    const { feed } = this.membership!
    const frame = feed.read()
    if (frame instanceof ErrorReply) return frame
    this.sent = frame
    return feed.result(this.mode === "marks" ? feed.tag : tag)
  }

  /** Call this straight after the reply has been written. */
  start(): void {
    if (this.phase === "opening") this.phase = "live"
  }

  onChange(feed: Feed, frame: Frame): void {
    if (this.phase !== "live" || this.mode === "marks") return
    if (this.connection.channel.backedUp) this.pause()
    else this.sendPatch(feed, frame)
  }

  /** Ends the watch, and tells the client why: the reason for a revocation, or an error. */
  end(cause: string | ErrorReply): void {
    if (this.phase === "live") this.connection.sink.write(watchEnded(this.address, cause))
    else this.refusal ??= typeof cause === "string" ? errors.revoked(cause, "watch") : cause
    this.close()
  }

  /** Ends the watch because its rules failed when they ran again. */
  fail(cause: Cause.Cause<unknown>): void {
    const error = Cause.squash(cause)
    if (error instanceof ErrorReply) this.end(error)
    else if (Cause.hasInterruptsOnly(cause)) this.end(errors.watchInterrupted)
    else this.end(errors.defect(this.feeds.served.log("Error", "has a rule that failed.", cause)))
  }

  /** Ends the watch without a word. */
  close(): void {
    if (this.phase === "closed") return
    this.phase = "closed"
    memory.pools.watches.add(-WATCH_BYTES)
    this.feeds.counts.watches--
    this.unlist()
    this.membership?.leave()
    this.membership = this.sent = undefined
    stopWaiting(this.connection.channel, this)
    this.onClosed(this)
  }

  private joinAudience(context: BaseContext): Work {
    if (this.phase === "closed") return Exit.void
    const before = this.membership
    const audience = audienceOf(this.feeds.served, context)
    if (before?.audience === audience) return Exit.void
    const membership = this.feeds.join(this.address.key, audience, this)
    if (membership instanceof ErrorReply) return Exit.fail(membership)
    // The old feed is left last, so that the actor's replica stays open.
    this.membership = membership
    before?.leave()
    this.flush()
    return Exit.void
  }

  /** Sends what is owed even to a slow client, because a reply that follows promises that it has been sent. */
  private flush(): void {
    if (this.phase !== "live") return
    const { sink, route } = this.connection
    if (sink.queuedBytes > route.limits.maxUnreadReplyBytes) this.end(errors.watchInterrupted)
    else this.sendLatest()
  }

  private pause(): void {
    waitFor(this.connection.channel, this, () => this.sendLatest())
  }

  private sendLatest(): void {
    const { feed } = this.membership!
    const frame = feed.read()
    if (frame instanceof ErrorReply) this.end(frame)
    else if (this.mode === "marks") this.connection.sink.write(Rpc.markNotification(this.address, frame, feed.tag))
    else this.sendPatch(feed, frame)
  }

  private sendPatch(feed: Feed, frame: Frame): void {
    const patch = feed.patchFrom(this.sent!)
    if (patch === undefined) return
    this.sent = frame
    this.feeds.counts.updates++
    const { sink } = this.connection
    const message = this.mode === "tags" ? feed.withTag(patch) : patch
    if (!sink.offer(message)) sink.write(message.data)
  }
}
