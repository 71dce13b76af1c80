// Reads and writes the `rpc.close` notification. A plain byte stream has nothing like a WebSocket close frame, so a
// server sends this as its last message to say why it is closing.
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"

const Params = Schema.Struct({ code: Schema.Int, reason: Schema.String, status: Schema.optional(Schema.Int) })

/** A WebSocket close code and reason. `status` is the HTTP status, if the route's handshake hook refused the client. */
export type CloseNotice = typeof Params.Type

const START = '{"jsonrpc":"2.0","method":"rpc.close",'

/** Returns the text of the notification. */
export const writeCloseNotice = (notice: CloseNotice): string => `${START}"params":${JSON.stringify(notice)}}`

/** Returns the notice in a message, or undefined for any other message. Other messages are not parsed. */
export const readCloseNotice = (message: string): CloseNotice | undefined => {
  if (!message.startsWith(START)) return undefined
  const decode = Schema.decodeUnknownOption(Schema.fromJsonString(Schema.Struct({ params: Params })))
  return Option.getOrUndefined(decode(message))?.params
}
