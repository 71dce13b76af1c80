// The typed client's operations, with callbacks. Client and PromiseClient are two faces on it.
import * as Result from "effect/Result"
import type { Call, History, Topic } from "weft"
import { type Codec, formatIssues, noError } from "#contract"
import { checkLimit, checkMillis } from "#runtime"
import { ClientStopped, RequestRefused } from "../errors.ts"
import type { AskOptions, CallOptions, ClientOptions, SubscribeOptions } from "../options.ts"
import type { Outgoing, Pending } from "./Calls.ts"
import { bodyOf } from "./Channel.ts"
import { ItemSource } from "./ItemSource.ts"
import * as replies from "./replies.ts"
import { Session } from "./Session.ts"
import type { Source } from "./Source.ts"
import { Subscriber } from "./Subscriber.ts"
import type { World } from "./world.ts"

export type Settle = (result: Result.Result<unknown, unknown>) => void

/** Starts something, and gives the way to cancel it. */
export type Start = (settle: Settle, traceparent?: string) => (() => void) | void

const randomId = (): string => btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(16))))

/** The sequence of a client's calls. That of an actor's messages has a dot in it. */
const CALLS = "calls"

const metaOf = (traceparent: string | undefined): string | undefined => traceparent && JSON.stringify({ traceparent })

const cannotTrack = ({ name }: Topic.Any): RequestRefused =>
  new RequestRefused({
    reason: "invalid request",
    message: `To be present on "${name}", the topic needs presence and this client a subscription to the key.`
  })

export class Core {
  readonly session: Session
  private readonly callMillis: number
  private readonly credit: number
  private readonly maxUnread: number
  private closed = false

  constructor(options: ClientOptions, world: World) {
    this.callMillis = checkMillis("callTimeout", options.callTimeout ?? 30_000)
    this.credit = checkLimit("streamCredit", Math.min(options.streamCredit ?? 32, 2 ** 30))
    this.maxUnread = checkLimit("maxUnreadEvents", options.maxUnreadEvents ?? 1024)
    this.session = new Session(options, world, this.callMillis)
    this.session.reconnector.reconnect()
  }

  reconnect(): void {
    if (!this.closed) this.session.reconnector.reconnect()
  }

  /** For good. */
  close(): void {
    this.closed = true
    this.session.reconnector.stop("closed", "The client was closed.")
  }

  call(method: string, call: Call.Any, input: unknown, options: CallOptions | undefined): Start {
    return (settle, traceparent) => {
      const params = this.encode(call.input, input)
      if (params._tag === "Failure") return settle(params)
      const body = bodyOf(method, params.success, metaOf(traceparent))
      return this.canceller(this.send({ ...body, isCall: true, sequence: CALLS, call, settle }, options))
    }
  }

  /** A once id makes a message safe to send again. An idempotent one needs none, and its reply is then not stored. */
  ask(
    actor: string,
    name: string,
    key: string,
    call: Call.Any,
    value: unknown,
    options: AskOptions | undefined
  ): Start {
    return (settle, traceparent) => {
      const input = this.encode(call.input, value)
      if (input._tag === "Failure") return settle(input)
      const once = options?.once ?? (call.idempotent ? undefined : randomId())
      const body = bodyOf(`${actor}.${name}`, { key, input: input.success }, JSON.stringify({ once, traceparent }))
      const sequence = `${actor}.${key}`
      return this.canceller(this.send({ ...body, sequence, call: { ...call, idempotent: true }, settle }, options))
    }
  }

  stream(
    method: string,
    call: Call.Any,
    input: unknown,
    options: CallOptions | undefined,
    traceparent?: string
  ): Source<unknown> {
    const source = new ItemSource(this.session.calls, call, this.credit)
    const params = this.encode(call.input, input)
    if (params._tag === "Failure") source.end(params)
    else {
      const body = bodyOf(method, params.success, JSON.stringify({ credit: this.credit, traceparent }))
      const settle: Settle = (result) => source.end(result)
      const item = (json: unknown): void => source.receive(json)
      source.pending = this.send({ ...body, isCall: true, call, settle, item }, options)
    }
    return source
  }

  history(
    topic: Topic.Any,
    key: string,
    options: (CallOptions & { readonly last?: number | undefined }) | undefined
  ): Start {
    const call = { output: replies.history, error: noError, idempotent: true }
    const decode = (result: unknown): History<unknown> => {
      const { epoch, events } = result as { epoch: string; events: Array<{ offset: number; value: unknown }> }
      return { epoch, events: events.map(({ offset, value }) => replies.decodeEvent(topic, { epoch, offset }, value)) }
    }
    return (settle, traceparent) => {
      const body = bodyOf("rpc.history", { topic: topic.name, key, last: options?.last }, metaOf(traceparent))
      return this.canceller(
        this.send({ ...body, call, settle: (result) => settle(Result.map(result, decode)) }, options)
      )
    }
  }

  subscribe(topic: Topic.Any, key: string, options: SubscribeOptions<unknown> = {}): Source<unknown> {
    const subscriber = new Subscriber(options, this.maxUnread)
    const { presence } = options
    // Tried first, so that a value that is refused, or that makes its schema throw, leaves no subscription behind.
    const encoded =
      presence === undefined
        ? Result.void
        : topic.presence
          ? this.encode(topic.presence, presence)
          : Result.fail(cannotTrack(topic))
    const error = this.stopped() ?? (encoded._tag === "Failure" ? encoded.failure : undefined)
    if (error !== undefined) {
      subscriber.end(Result.fail(error))
      return subscriber
    }
    const subscription = this.session.subscriptions.open(topic, key)
    subscriber.cancel = () => subscription.leave(subscriber)
    if (presence !== undefined && encoded._tag === "Success") subscription.tracker.claim(subscriber, encoded.success)
    subscription.add(subscriber)
    return subscriber
  }

  track(topic: Topic.Any, key: string, value: unknown): Start {
    return (settle) => {
      const { subscriptions } = this.session
      const subscription = subscriptions.find(topic.name, key)
      if (topic.presence === undefined || subscription === undefined) {
        return settle(Result.fail(this.stopped() ?? cannotTrack(topic)))
      }
      const json = this.encode(topic.presence, value)
      if (json._tag === "Failure") return settle(json)
      subscription.tracker.set(json.success, this.callMillis, settle)
      subscriptions.wants(subscription)
    }
  }

  untrack(topic: Topic.Any, key: string): Start {
    return (settle) => {
      const { subscriptions } = this.session
      const subscription = subscriptions.find(topic.name, key)
      if (subscription === undefined) return settle(Result.void)
      subscription.tracker.clear(this.callMillis, settle)
      subscriptions.wants(subscription)
    }
  }

  private send(outgoing: Omit<Outgoing, "timeoutMillis">, options: CallOptions | undefined): Pending | undefined {
    const timeoutMillis = options?.timeout === undefined ? this.callMillis : checkMillis("timeout", options.timeout)
    const stopped = this.stopped()
    if (stopped === undefined) return this.session.calls.add({ ...outgoing, timeoutMillis })
    outgoing.settle(Result.fail(stopped))
    return undefined
  }

  private canceller(pending: Pending | undefined): (() => void) | undefined {
    return pending && (() => this.session.calls.cancel(pending))
  }

  private encode(codec: Codec<unknown>, value: unknown): Result.Result<unknown, RequestRefused> {
    return Result.mapError(
      codec.encode(value),
      (issues) =>
        new RequestRefused({
          reason: "invalid input",
          issues,
          message: `The input is invalid: ${formatIssues(issues)}`
        })
    )
  }

  private stopped(): ClientStopped | undefined {
    const { status } = this.session.reconnector
    return status._tag === "Stopped" ? new ClientStopped({ reason: status.reason, message: status.message }) : undefined
  }
}
