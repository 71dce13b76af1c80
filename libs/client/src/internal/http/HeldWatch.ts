// A watch, as it passes from one event stream to the next. It also knows whether its value includes a given commit.
//
// A message and its patch take different POSTs, perhaps on different nodes. So a message's POST brings back a mark: the
// revision and the tag that the view had after the commit. The value includes the commit if it has reached that
// revision. Or it has that tag, which matters because a commit that changes nothing sends no patch.
import { type Failure, FromServer, OverHttp, type ViewAddress } from "#rpc"
import type { Request } from "../connection/Connection.ts"
import type { ConnectionHost } from "../connection/ConnectionHost.ts"
import type { Held, Holder } from "./Held.ts"

/** What is known of a message that has succeeded. */
export interface Commit {
  /** Undefined if the message's POST brought none for this view. */
  readonly mark: OverHttp.Mark | undefined
  /** The newest stream when the reply came. Any later one starts with a value that includes the commit. */
  readonly stream: number
}

/** A value of the view, and the stream that sent it. */
interface Version extends OverHttp.Mark {
  readonly stream: number
}

const includes = ({ epoch, revision, tag, stream }: Version, commit: Commit): boolean => {
  const { mark } = commit
  if (stream > commit.stream) return true
  return mark !== undefined && (tag === mark.tag || (epoch === mark.epoch && revision >= mark.revision))
}

export class HeldWatch implements Held {
  readonly address: ViewAddress
  source: number | undefined = undefined
  /**
   * The last commit that the client has been told it can see. A value may have had the mark's tag before the commit
   * too, so patches from before the commit may still be on their way. They must not be shown.
   */
  floor: Commit | undefined = undefined
  /** The session's watch request, until it is answered. */
  #request: Request | undefined
  /** The tag of the value that the client had when it made the request. */
  readonly #firstTag: string | undefined
  /** The value that the client has. */
  #version: Version | undefined = undefined
  /** Whether patches are skipped until the next stream has answered, because that starts from `version`. */
  #isFrozen = false
  readonly #holder: Holder
  readonly #host: Pick<ConnectionHost, "onNotification">

  constructor(
    { address, tag }: { readonly address: ViewAddress; readonly tag: string | undefined },
    request: Request,
    holder: Holder,
    host: Pick<ConnectionHost, "onNotification">
  ) {
    this.address = address
    this.#firstTag = tag
    this.#request = request
    this.#holder = holder
    this.#host = host
  }

  get unanswered(): Array<Request> {
    return this.#request ? [this.#request] : []
  }

  shows(commit: Commit): boolean {
    return this.#version !== undefined && includes(this.#version, commit)
  }

  requests(stream: number): Array<Request> {
    this.#isFrozen = true
    const onReply: Request["onReply"] = (result, failure) => {
      const update = FromServer.readWatched(result)
      const request = this.#request
      this.#request = undefined
      // The session makes an interrupted watch again, and so learns of the failure at first hand.
      if (update === undefined) this.interrupt()
      else {
        this.source = stream
        const isNew = this.#advance(update)
        if (isNew && request === undefined) this.#host.onNotification(...OverHttp.resultAsPatch(this.address, update))
      }
      request?.onReply(result, failure)
    }
    return [{ body: OverHttp.watchWithTags(this.address, this.#version?.tag ?? this.#firstTag), onReply }]
  }

  refuse(failure: Failure): void {
    const request = this.#request
    if (request === undefined) return
    this.#request = undefined
    this.#holder.release(this)
    request.onReply(undefined, failure)
  }

  /** Lets go of the watch, and tells the session that it is not live. */
  interrupt(): void {
    this.#holder.release(this)
    this.#host.onNotification(...OverHttp.watchInterrupted(this.address))
  }

  /** Returns the listener for a notification from its source, which passes that on to the session if it should. */
  listenerFor(method: string, params: Record<string, unknown>): FromServer.ViewListener {
    const pass = (): void => this.#host.onNotification(method, params)
    return {
      onPatch: (patch) => {
        if (!this.#isFrozen && (patch === undefined || this.#advance(patch))) pass()
      },
      onRevoked: () => {
        this.#holder.release(this)
        // Otherwise the stream would stay open for nothing, or one that is opening would go on holding the watch.
        this.#holder.reopen()
        pass()
      }
    }
  }

  /** Moves to the value that an update leads to. Returns false, and asks for a new stream, if that is below `floor`. */
  #advance({ epoch = this.#version!.epoch, revision, tag }: FromServer.ViewUpdate): boolean {
    const version = { epoch, revision, tag, stream: this.source! }
    this.#isFrozen = this.floor !== undefined && !includes(version, this.floor)
    if (this.#isFrozen) this.#holder.reopen()
    else this.#version = version
    return !this.#isFrozen
  }
}
