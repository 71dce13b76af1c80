// The interface between the event stream and the subscriptions and watches that it holds. Streams are known by their
// number, which rises by one each time that the event stream is reopened.
import type { Failure } from "#rpc"
import type { Request } from "../connection/Connection.ts"

export interface Held {
  /** The stream whose notifications about it count. Undefined until a stream has accepted it. */
  readonly source: number | undefined
  /** The session's requests for it that wait for a reply. */
  readonly unanswered: ReadonlyArray<Request>
  /** Returns the requests that make a new stream hold it. */
  requests(stream: number): Array<Request>
  /** Fails the unanswered requests. */
  refuse(failure: Failure): void
}

export interface Holder {
  /** The connection ids of the last few streams before the newest. */
  readonly formerIds: ReadonlyArray<string>
  /** Has a new stream opened, as soon as none is opening. */
  reopen(): void
  /** Forgets something that the newest stream does not hold. */
  release(held: Held): void
  /** Gives up the connection, because something could not be carried over. The session then starts everything again. */
  lose(failure?: Failure): void
  /** Calls `onDone` once the old stream has made `isDone` true, and reads no more of the new one until then. */
  waitForOldStream(isDone: () => boolean, onDone: () => void): void
}
