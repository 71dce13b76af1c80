// The interface between a client's core and an optional feature, such as views or jobs. The core never imports a part, so a
// page that does not use the feature does not download it. `CallbackClient.part` attaches one on its first use.
import type { ClientStopped } from "../errors.ts"
import type { PendingCall } from "./calls/PendingCall.ts"
import type { Connection } from "./connection/Connection.ts"

/** What the core tells a part. A part implements only the methods that it needs. */
export interface ClientPart {
  /** The client is signed in, so the part may send as many requests as the connection has room for. */
  flush?(connection: Connection): void
  /** The connection has ended. The client may make another. */
  disconnect?(): void
  /** The client has stopped connecting, so the part must fail whatever is open. */
  stop?(error: ClientStopped): void
  /** A message to an actor has been queued. */
  onAsk?(pending: PendingCall): void
  /** The server has sent a notification that the core does not know. Its `params` are unchecked. */
  onNotification?(method: string, params: Record<string, unknown>): void
  /** The core has finished with a message from the server, so it is safe to run the user's code. */
  afterMessage?(): void
}
