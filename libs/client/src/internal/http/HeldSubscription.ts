// A subscription, and this client's presence on its key, as they pass from one event stream to the next.
//
// The new stream subscribes after the position that the client has reached, while the old one goes on delivering. The
// client skips the events that it gets from both. If the new stream cannot go back that far, as on a topic without
// history, it waits until the old one has delivered everything up to its start.
import type { Position } from "weft"
import { type Failure, FromServer, ToServer } from "#rpc"
import type { Request } from "../connection/Connection.ts"
import type { ConnectionHost } from "../connection/ConnectionHost.ts"
import type { Held, Holder } from "./Held.ts"

export class HeldSubscription implements Held, FromServer.TopicListener {
  source: number | undefined = undefined
  /** The session's subscribe, until it is answered. */
  subscribe: Request | undefined = undefined
  /** The session's track, until it is answered. */
  track: Request | undefined = undefined
  /** The last track that the server accepted. */
  presence: ToServer.Body | undefined = undefined
  readonly #topic: string
  readonly #key: string
  readonly #holder: Holder
  readonly #host: Pick<ConnectionHost, "topicListener" | "connectionId">

  constructor(
    topic: string,
    key: string,
    holder: Holder,
    host: Pick<ConnectionHost, "topicListener" | "connectionId">
  ) {
    this.#topic = topic
    this.#key = key
    this.#holder = holder
    this.#host = host
  }

  get unanswered(): Array<Request> {
    return [this.subscribe, this.track].filter((request) => request !== undefined)
  }

  requests(stream: number): Array<Request> {
    const after = this.#listener?.position
    const subscribe = this.subscribe ? this.#start(this.subscribe, stream) : after && this.#resume(after, stream)
    if (subscribe === undefined) return []
    if (this.track !== undefined) return [subscribe, this.#changePresence(this.track)]
    if (this.presence === undefined) return [subscribe]
    const onReply: Request["onReply"] = (_, failure) => failure && this.source === stream && this.#holder.lose(failure)
    return [subscribe, { body: this.presence, onReply }]
  }

  refuse(failure: Failure): void {
    const { unanswered } = this
    this.subscribe = this.track = undefined
    if (this.source === undefined) this.#holder.release(this)
    for (const request of unanswered) request.onReply(undefined, failure)
  }

  // The notifications of the stream that is its source.

  onEvent(offset: number, value: unknown): void {
    this.#listener?.onEvent(offset, value)
  }

  onGap(...gap: Parameters<FromServer.TopicListener["onGap"]>): void {
    this.#listener?.onGap(...gap)
  }

  /** Each stream is present under its own id. The client is shown only its newest, so it never sees itself twice. */
  onPresence({ joins = [], leaves = [], reset = false }: FromServer.PresenceChange): void {
    const { formerIds } = this.#holder
    const isPresent = reset && (this.presence ?? this.track) !== undefined
    const renamed = joins.flatMap((member) => {
      if (!formerIds.includes(member.id)) return [member]
      return isPresent ? [{ ...member, id: this.#host.connectionId! }] : []
    })
    const others = leaves.filter((id) => !formerIds.includes(id))
    if (reset || renamed.length + others.length > 0)
      this.#listener?.onPresence({ joins: renamed, leaves: others, reset })
  }

  onRevoked(reason: string): void {
    // The session's unsubscribe may have to wait behind a call. If the stream ends meanwhile, nothing has been lost.
    this.source = this.presence = undefined
    this.#listener?.onRevoked(reason)
  }

  get #listener() {
    return this.#host.topicListener(this.#topic, this.#key)
  }

  #start(request: Request, stream: number): Request {
    const onReply: Request["onReply"] = (result, failure) => {
      this.subscribe = undefined
      if (failure === undefined) this.source = stream
      else if (this.source === undefined) this.#holder.release(this)
      // A subscribe that fails leaves the earlier one in place, so the next stream must hold that.
      else this.#holder.reopen()
      request.onReply(result, failure)
    }
    return { body: request.body, onReply }
  }

  #resume(after: Position, stream: number): Request {
    const onReply: Request["onReply"] = (result, failure) => {
      if (failure?.kind === "refused") return this.onRevoked(failure.message)
      const decoded = FromServer.subscribed.decode(result)
      if (decoded._tag === "Failure") return this.#holder.lose(failure)
      const { epoch, offset, members } = decoded.success
      if (epoch !== after.epoch || offset < after.offset) return this.#holder.lose()
      const hasCaughtUp = (): boolean => {
        const position = this.#listener?.position
        return position === undefined || (position.epoch === epoch && position.offset >= offset)
      }
      this.#holder.waitForOldStream(hasCaughtUp, () => {
        this.source = stream
        if (members !== undefined) this.onPresence({ joins: members, reset: true })
      })
    }
    return { body: ToServer.subscribe(this.#topic, this.#key, after), onReply }
  }

  #changePresence(request: Request): Request {
    const onReply: Request["onReply"] = (result, failure) => {
      this.track = undefined
      if (failure === undefined) this.presence = request.body
      // A track that fails leaves the earlier value in place, so the next stream must hold that.
      else if (this.presence !== undefined) this.#holder.reopen()
      request.onReply(result, failure)
    }
    return { body: request.body, onReply }
  }
}
