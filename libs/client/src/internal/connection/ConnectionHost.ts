// How a transport that has no socket, which is the one for HTTP, gives the session a `Connection` of its own.
import type { Position } from "weft"
import type { FromServer } from "#rpc"
import type { Socket } from "../../Transport.ts"
import type { Environment } from "../Environment.ts"
import type { Connection } from "./Connection.ts"
import type { TokenSource } from "./TokenSource.ts"

/** The code with which such a connection ends if the server finds the client outdated. It is never on the wire. */
export const OUTDATED = -1

/** What such a connection needs of the session. */
export interface ConnectionHost extends Pick<FromServer.Listener, "onNotification"> {
  readonly env: Environment
  readonly tokens: TokenSource
  readonly waitForCalls: boolean
  /** The version of the client's contract. */
  readonly version: number | undefined
  /** Whether the client certainly has nothing to send or to follow. */
  readonly isIdle: boolean
  connectionId: string | undefined
  /** Returns a key's subscription, if that is live. */
  topicListener(topic: string, key: string): (FromServer.TopicListener & { position: Position | undefined }) | undefined
  /** Must follow each message from the server. It runs the user's listeners, which may close the connection. */
  afterMessage(): void
  /** Sends the requests that there is room for. */
  flush(): void
}

export interface TypedSocket extends Socket {
  /** Called once the socket is open. If it returns a connection, the socket itself carries no messages. */
  connectOverHttp?(host: ConnectionHost): Connection | undefined
}
