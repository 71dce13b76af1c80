// The core of the typed client: its operations, written with callbacks. It checks options, encodes input and hands the
// work to the `Session`. `Client` wraps it in Effects and Streams, and `PromiseClient` in promises and async iterators.
// Views and jobs are not here: each is a `ClientPart`.
import * as Result from "effect/Result"
import type { Actor, Call, History, HistoryOptions, Topic } from "weft"
import { type Codec, formatIssues, type Issues, noError } from "#contract"
import { FromServer, ToServer } from "#rpc"
import { checkLimit, checkMillis } from "#runtime"
import { ClientStopped, RequestRefused } from "../errors.ts"
import type { AskOptions, CallOptions, ClientOptions, SubscribeOptions } from "../options.ts"
import type { Status, Watchable } from "../Status.ts"
import { OnceIds } from "./calls/OnceIds.ts"
import { actorId, type CallSpec, type PendingCall, type Settle } from "./calls/PendingCall.ts"
import { StreamBuffer } from "./calls/StreamBuffer.ts"
import type { ClientPart } from "./ClientPart.ts"
import { decodeEvent } from "./decode.ts"
import type { Environment } from "./Environment.ts"
import type { ItemBuffer } from "./ItemBuffer.ts"
import { randomId } from "./randomId.ts"
import { Session } from "./Session.ts"
import { Subscriber } from "./topics/Subscriber.ts"
import { Subscription, subscriptionId } from "./topics/Subscription.ts"

/** An operation with one outcome. Calling it starts it, and returns a function that cancels it, if there is one. */
export type Operation = (settle: Settle, traceparent?: string) => (() => void) | void

/** The options of the core that users do not set. */
export interface CoreOptions {
  /**
   * Opens no socket and sets no timer until the first operation, or the first subscription to the status. Until then
   * the status is `Connecting`. The URL is checked only then, because a server that renders a page cannot resolve a
   * relative one.
   */
  readonly lazy?: boolean
  /** The version of the contract. */
  readonly version?: number | undefined
}

/** The sequence that keeps a client's calls in order. An actor's sequence has a dot in it, so the two never collide. */
const CALLS = "calls"

/** Encodes what a user wants to send. */
export const encode = (codec: Codec<unknown>, value: unknown): Result.Result<unknown, RequestRefused> =>
  Result.mapError(codec.encode(value), invalidInput)

const invalidInput = (issues: Issues): RequestRefused =>
  new RequestRefused({ reason: "invalid input", issues, message: `The input is invalid: ${formatIssues(issues)}` })

const cannotTrack = ({ name }: Topic.Any): RequestRefused =>
  new RequestRefused({
    reason: "invalid request",
    message: `To be present on "${name}", the topic needs presence and this client a subscription to the key.`
  })

export class CallbackClient {
  readonly session: Session
  /** The `callTimeout` option. */
  readonly callMillis: number
  /** The `streamCredit` option. */
  readonly streamCredit: number
  readonly #maxUnread: number
  readonly #onceIds = new OnceIds()
  /** Whether a lazy client is still waiting for its first use. */
  #isUnused: boolean
  #closed = false

  /** Starts to connect, unless it is lazy. Throws if an option is invalid. */
  constructor(options: ClientOptions, env: Environment, { lazy = false, version }: CoreOptions = {}) {
    this.callMillis = checkMillis("callTimeout", options.callTimeout ?? 30_000)
    this.streamCredit = checkLimit("streamCredit", Math.min(options.streamCredit ?? 32, 2 ** 30))
    this.#maxUnread = checkLimit("maxUnreadEvents", options.maxUnreadEvents ?? 1024)
    this.session = new Session(options, env, this.callMillis, lazy, version)
    this.#isUnused = lazy
    if (!lazy) this.reconnect()
  }

  readonly status: Watchable<Status> = {
    get: () => this.session.reconnector.status,
    subscribe: (listener) => {
      this.use()
      return this.session.reconnector.watchable.subscribe(listener)
    }
  }

  /** Returns this client's instance of a part, and attaches one if there is none yet. */
  part<Part extends ClientPart>(PartClass: new (client: CallbackClient) => Part): Part {
    const { parts } = this.session
    if (!parts.has(PartClass)) parts.set(PartClass, new PartClass(this))
    return parts.get(PartClass) as Part
  }

  /**
   * Every operation starts with this. It has a lazy client connect. If the client has stopped, it returns the error
   * that the operation must fail with.
   */
  use(): ClientStopped | undefined {
    if (this.#isUnused) this.reconnect()
    const { status } = this.session.reconnector
    return status._tag === "Stopped" ? new ClientStopped({ reason: status.reason, message: status.message }) : undefined
  }

  reconnect(): void {
    this.#isUnused = false
    if (!this.#closed) this.session.reconnector.reconnect()
  }

  /** Stops the client permanently. `reconnect` does nothing afterwards. */
  close(): void {
    this.#closed = true
    this.session.reconnector.stop("closed", "The client was closed.")
  }

  call(name: string, call: Call.Any, value: unknown, options?: CallOptions): Operation {
    return (settle, traceparent) => {
      const input = encode(call.input, value)
      if (input._tag === "Failure") return settle(input)
      const body = ToServer.call(name, input.success, traceparent)
      return this.canceller(this.send({ body, isCall: true, sequence: CALLS, call, settle }, options))
    }
  }

  /**
   * Sends a message to an actor. A `once` id makes any message safe to send again. An idempotent message needs none,
   * which spares the server from storing its reply.
   */
  ask(actor: Actor.Any, key: string, name: string, value: unknown, options?: AskOptions): Operation {
    return (settle, traceparent) => {
      const call = actor.messages[name]
      const input = encode(call.input, value)
      if (input._tag === "Failure") return settle(input)
      const once = options?.once ?? (call.idempotent ? undefined : randomId())
      const body = ToServer.ask(actor.name, name, key, input.success, once, traceparent)
      const sequence = actorId(actor, key)
      const onceId = options?.once === undefined ? undefined : `${sequence}.${once}`
      const isRepeat = onceId !== undefined && this.#onceIds.has(onceId)
      if (onceId !== undefined && !isRepeat) settle = this.#onceIds.add(onceId, settle)
      const message = { name, input: value, isRepeat }
      const pending = this.send({ body, sequence, call: { ...call, idempotent: true }, settle, message }, options)
      if (pending?.isOver === false) for (const part of this.session.parts.values()) part.onAsk?.(pending)
      return this.canceller(pending)
    }
  }

  /** Starts a stream call. */
  stream(name: string, call: Call.Any, value: unknown, options?: CallOptions, traceparent?: string): StreamBuffer {
    const buffer = new StreamBuffer(this.session.calls, call.output, this.streamCredit)
    const input = encode(call.input, value)
    if (input._tag === "Failure") buffer.end(input)
    else {
      const body = ToServer.stream(name, input.success, this.streamCredit, traceparent)
      const settle: Settle = (result) => buffer.end(result)
      buffer.pending = this.send({ body, isCall: true, call, settle, onItem: (json) => buffer.add(json) }, options)
    }
    return buffer
  }

  history(topic: Topic.Any, key: string, options?: CallOptions & HistoryOptions): Operation {
    const call = { output: FromServer.history, error: noError, idempotent: true }
    const decode = (result: unknown): History<unknown> => {
      const { epoch, events } = result as { epoch: string; events: Array<{ offset: number; value: unknown }> }
      return { epoch, events: events.map(({ offset, value }) => decodeEvent(topic, { epoch, offset }, value)) }
    }
    return (settle, traceparent) => {
      const body = ToServer.history(topic.name, key, options?.last, options?.before, traceparent)
      return this.canceller(this.send({ body, call, settle: (result) => settle(Result.map(result, decode)) }, options))
    }
  }

  /** Adds a subscriber to a key. All the subscribers of one key share one subscription on the server. */
  subscribe(topic: Topic.Any, key: string, options: SubscribeOptions<unknown> = {}): ItemBuffer<unknown> {
    const subscriber = new Subscriber(options, this.#maxUnread)
    // The presence value is encoded first, so that a value that fails or throws leaves no subscription behind.
    const presence = options.presence === undefined ? undefined : encodePresence(topic, options.presence)
    const error = this.use() ?? (presence?._tag === "Failure" ? presence.failure : undefined)
    if (error !== undefined) {
      subscriber.end(Result.fail(error))
      return subscriber
    }
    const { subscriptions, env } = this.session
    const subscription = this.#find(topic, key) ?? subscriptions.add(new Subscription(topic, key, subscriptions, env))
    subscriber.cancel = () => subscription.leave(subscriber)
    if (presence?._tag === "Success") subscription.tracker.claim(subscriber, presence.success)
    subscription.join(subscriber)
    return subscriber
  }

  /** Sets this client's presence on a key that it subscribes to. */
  track(topic: Topic.Any, key: string, value: unknown): Operation {
    return (settle) => {
      const subscription = topic.presence && this.#find(topic, key)
      if (subscription === undefined) return settle(Result.fail(this.use() ?? cannotTrack(topic)))
      const json = encodePresence(topic, value)
      if (json._tag === "Failure") return settle(json)
      subscription.tracker.set(json.success, this.callMillis, settle)
      this.session.subscriptions.sync(subscription)
    }
  }

  /** Ends this client's presence on a key. */
  untrack(topic: Topic.Any, key: string): Operation {
    return (settle) => {
      const subscription = this.#find(topic, key)
      if (subscription === undefined) return settle(Result.void)
      subscription.tracker.clear(this.callMillis, settle)
      this.session.subscriptions.sync(subscription)
    }
  }

  /** Queues a request. Returns undefined if it has failed at once. */
  send(spec: CallSpec, options: CallOptions | undefined): PendingCall | undefined {
    const timeoutMillis = options?.timeout === undefined ? this.callMillis : checkMillis("timeout", options.timeout)
    const error = this.use()
    if (error === undefined) return this.session.calls.add(spec, timeoutMillis)
    spec.settle(Result.fail(error))
    return undefined
  }

  /** Returns the function that cancels a request from `send`. */
  canceller(pending: PendingCall | undefined): (() => void) | undefined {
    return pending && (() => this.session.calls.cancel(pending))
  }

  #find(topic: Topic.Any, key: string): Subscription | undefined {
    return this.session.subscriptions.get(subscriptionId(topic.name, key))
  }
}

const encodePresence = (topic: Topic.Any, value: unknown): Result.Result<unknown, RequestRefused> =>
  topic.presence ? encode(topic.presenceInput ?? topic.presence, value) : Result.fail(cannotTrack(topic))
