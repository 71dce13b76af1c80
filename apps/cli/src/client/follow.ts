// The reconnecting client of the commands that follow something: `subscribe` and `watch`.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import type { Contract } from "weft"
import {
  Client,
  type ClientError,
  type Status,
  type SubscriptionRevoked,
  type Transport,
  type WatchRevoked
} from "weft/client"
import { HandshakeFailed } from "weft/protocol"
import { Socket } from "weft/socket"
import { Failure } from "../Failure.ts"
import { status } from "../output.ts"
import { dialOptions, notConnected, showClose } from "./dial.ts"
import { protectNumbers } from "./json.ts"
import { outdated, signInRemedy, type Target } from "./request.ts"
import { showUrl } from "./url.ts"

const showCause = (cause: Transport.Closed): string =>
  (cause.code === 1006 && cause.reason) || `Closed with ${showClose(cause)}.`

/** Turns an error that ended a subscription or a watch into a message for the user. */
export const explain = (error: ClientError | SubscriptionRevoked | WatchRevoked): Failure => {
  if (error._tag === "ClientStopped" && error.reason === "outdated") return new Failure({ message: outdated() })
  const refused = "reason" in error && (error.reason === "refused" || error.reason === "not signed in")
  return new Failure({ message: refused ? `${error.message} ${signInRemedy}` : error.message })
}

/**
 * Runs `use` with a client, and reports each lost connection on standard error. It fails if the first attempt to
 * connect does, because a wrong address is then likelier than an outage. `verb` names the command in that error.
 */
export const follow = Effect.fnUntraced(function* <C extends Contract.Any, R>(
  verb: string,
  { url, token, contractVersion, dial }: Target,
  contract: C,
  use: (client: Client.Client<C>) => Effect.Effect<void, Failure, R>
) {
  const open = Socket.transport(yield* dialOptions(url, dial))
  let lastSocketError: unknown
  const client = yield* Client.make<C>(
    { ...contract, version: contractVersion },
    {
      url,
      token: token && Redacted.value(token).trim(),
      transport: (request, listener) =>
        open(request, {
          open: (agreed) => listener.open(agreed),
          message: (data) => listener.message(typeof data === "string" ? protectNumbers(data) : data),
          error: (cause) => listener.error((lastSocketError = cause)),
          close: (closed) => listener.close(closed)
        })
    }
  )

  // A listener sees every status, while the stream below may skip a short one.
  let hasConnected = false
  client.status.subscribe(({ _tag }) => void (hasConnected ||= _tag === "Connected"))

  const onStatus = (current: Status): Effect.Effect<void, Failure> => {
    if (current._tag !== "Waiting") return Effect.void
    const cause = showCause(current.cause)
    if (hasConnected)
      return Effect.sync(() => status(`${cause} Reconnecting in ${(current.delayMillis / 1000).toFixed(1)} s.`))
    if (lastSocketError instanceof HandshakeFailed) return notConnected(url, lastSocketError)
    return new Failure({ message: `Cannot ${verb} at ${showUrl(url)}: ${cause}` })
  }

  yield* Effect.raceFirst(use(client), Effect.andThen(Stream.runForEach(client.statuses, onStatus), Effect.never))
}, Effect.scoped)
