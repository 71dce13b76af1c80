// One view of one actor, as one audience of a route sees it. All of that audience's watchers share it, so a change is
// computed, compared and encoded once, however many they are.
import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import { EncodedView, type Replica, tagOf } from "#actors"
import * as Rpc from "#rpc"
import { type ErrorReply, errors, type Json, SharedMessage } from "#rpc"
import { memory, textBytes } from "#runtime"
import type { Audience } from "../../implementation.ts"
import type { ServedView } from "./ServedView.ts"

/** The view's value at one commit. */
export interface Frame extends Rpc.Revision {
  readonly json: Json
}

export interface FeedListener {
  /** The value has changed. This runs for every watcher, so it is given the frame that `read` would return. */
  onChange(feed: Feed, frame: Frame): void
  /** The feed cannot go on. */
  end(error: ErrorReply): void
}

/** The operations from an earlier value to the latest, as text. "whole" if they save nothing, "same" if there are none. */
type Change = { readonly text: string } | "whole" | "same"

/** Roughly what a feed takes besides its value. */
const FEED_BYTES = 2 * 1024
/** A feed holds its value as objects and as text, which together take about this many times the text. */
const VALUE_FACTOR = 3

/** The copy of each patch that has a tag, so that the watchers who want one share it too. */
const taggedPatches = new WeakMap<SharedMessage, SharedMessage>()

export class Feed {
  readonly listeners = new Set<FeedListener>()
  readonly replica: Replica
  /** What the memory budget has been told that it takes. */
  heldBytes = memory.pools.watches.resize(0, FEED_BYTES)
  private frame: Frame | undefined = undefined
  /** The value that the listeners last heard of. One of them may read a later frame before the rest are told. */
  private announced: Json | undefined = undefined
  /** An upper bound on the bytes of the value's text. Counting them after each change would cost as much as the value. */
  private sizeBound = 0
  /** The value is measured again when `sizeBound` passes this, so that `heldBytes` follows its growth. */
  private measureAt = 0
  // What has been written for the latest frame, by the frame or the value that a watcher had before it.
  private readonly messages = new Map<Frame, SharedMessage | undefined>()
  private commonFrame: Frame | undefined = undefined
  private commonMessage: SharedMessage | undefined = undefined
  private readonly changes = new Map<Json, Change>()
  private whole: { readonly text: string; tag?: string; message?: SharedMessage | undefined } | undefined = undefined
  private readonly view: EncodedView
  private readonly served: ServedView
  private readonly prefix: string
  /** The room for a value in one message. */
  private readonly room: number
  /** Gives each audience its own epochs, because audiences have different values at the same revision. */
  private readonly epochSuffix: string

  constructor(served: ServedView, key: string, audience: Audience, replica: Replica) {
    const { host, name, codec, narrowing, route } = served
    this.served = served
    this.replica = replica
    this.view = new EncodedView(replica, name, codec, narrowing && ((value) => narrowing.narrow(value, audience)))
    this.prefix = Rpc.patchPrefix({ actor: host.name, key, view: name })
    this.room = route.limits.maxMessageBytes - Buffer.byteLength(this.prefix) - Rpc.PATCH_ENVELOPE_BYTES
    this.epochSuffix = narrowing ? `.${tagOf(JSON.stringify(audience)).slice(0, 8)}` : ""
  }

  /** Returns the latest frame, or why there can be none. */
  read(): Frame | ErrorReply {
    const { frame: last, replica, served } = this
    const epoch = replica.epoch + this.epochSuffix
    if (last?.revision === replica.revision && last.epoch === epoch) return last
    try {
      const json = this.view.read()
      this.frame = { epoch, revision: replica.revision, json }
      this.commonFrame = undefined
      this.messages.clear()
      this.changes.clear()
      this.whole = json === last?.json && this.whole ? { ...this.whole, message: undefined } : undefined
      if (this.announced === undefined) this.announced = json
      if (json === last?.json || this.fits(last)) return this.frame
      this.frame = undefined
      served.log("Warn", `is too large for maxMessageBytes, which is ${served.route.limits.maxMessageBytes}.`)
      return errors.oversizeView(served.route.limits.maxMessageBytes)
    } catch (defect) {
      this.frame = undefined
      return errors.defect(served.log("Error", "could not be computed.", Cause.die(defect)))
    }
  }

  /** The result of `rpc.watch` for the frame that `read` has just returned. `tag` is that of the client's value. */
  result(tag: string | undefined): string {
    return Rpc.watchResult(this.frame!, this.tag, tag === this.tag ? undefined : this.wholeValue().text)
  }

  /** The tag of the frame that `read` has just returned. It costs as much as the value, once for each value. */
  get tag(): string {
    const whole = this.wholeValue()
    return (whole.tag ??= tagOf(whole.text))
  }

  /** Adds the tag to a patch that `patchFrom` has just returned. */
  withTag(patch: SharedMessage): SharedMessage {
    let tagged = taggedPatches.get(patch)
    if (tagged !== undefined) return tagged
    taggedPatches.set(patch, (tagged = new SharedMessage(Rpc.taggedPatch(patch.data as string, this.tag))))
    return tagged
  }

  /** The patch from an earlier frame to the one that `read` has just returned, or undefined if the values are equal. */
  patchFrom(sent: Frame): SharedMessage | undefined {
    // Nearly always, every watcher has the same frame.
    if (sent === this.commonFrame) return this.commonMessage
    let message = this.messages.get(sent)
    if (message === undefined && !this.messages.has(sent)) this.messages.set(sent, (message = this.writePatch(sent)))
    this.commonFrame = sent
    return (this.commonMessage = message)
  }

  onChange(): void {
    // Until the first watcher has had its result, nobody needs the value.
    if (this.announced === undefined) return
    const frame = this.read()
    if (frame instanceof Rpc.ErrorReply) for (const listener of this.listeners) listener.end(frame)
    else if (frame.json !== this.announced) {
      this.announced = frame.json
      for (const listener of this.listeners) listener.onChange(this, frame)
    }
  }

  onOutage(): void {
    for (const listener of this.listeners) listener.end(errors.watchInterrupted)
  }

  close(): void {
    this.heldBytes = memory.pools.watches.resize(this.heldBytes, 0)
  }

  private writePatch(sent: Frame): SharedMessage | undefined {
    const frame = this.frame!
    const change = this.changeFrom(sent.json)
    if (change === "same") return undefined
    if (change !== "whole" && sent.epoch === frame.epoch && sent.revision < frame.revision) {
      return new SharedMessage(Rpc.operationsPatch(this.prefix, sent.revision, frame.revision, change.text))
    }
    const whole = this.wholeValue()
    return (whole.message ??= new SharedMessage(Rpc.wholePatch(this.prefix, frame, whole.text)))
  }

  private changeFrom(before: Json): Change {
    let change = this.changes.get(before)
    if (change !== undefined) return change
    const operations = Rpc.diff(before, this.frame!.json)
    if (operations.length === 0) change = "same"
    else {
      const text = Rpc.isWhole(operations) ? undefined : JSON.stringify(operations)
      change = text === undefined || Buffer.byteLength(text) > this.room ? "whole" : { text }
    }
    this.changes.set(before, change)
    return change
  }

  /** Whether the latest value fits in a message. A value grows by no more than the text of its operations. */
  private fits(last: Frame | undefined): boolean {
    const change = last === undefined ? "whole" : this.changeFrom(last.json)
    if (change !== "same") this.sizeBound += change === "whole" ? Infinity : Buffer.byteLength(change.text)
    if (this.sizeBound > this.measureAt) this.measure()
    return this.sizeBound <= this.room
  }

  private measure(): void {
    const { text } = this.wholeValue()
    this.sizeBound = Buffer.byteLength(text)
    this.measureAt = Math.min(this.room, 2 * this.sizeBound + FEED_BYTES)
    this.heldBytes = memory.pools.watches.resize(this.heldBytes, FEED_BYTES + VALUE_FACTOR * textBytes(text))
  }

  private wholeValue(): NonNullable<Feed["whole"]> {
    return (this.whole ??= { text: JSON.stringify(this.frame!.json) })
  }
}
