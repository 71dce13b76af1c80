// The arguments and flags of the client commands, and the types of their parsed values.
import * as Argument from "effect/cli/Argument"
import type * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Config from "effect/Config"
import * as Option from "effect/Option"
import { count, optional, repeated, seconds, toggle } from "../flags.ts"
import { parseUrl } from "./url.ts"

export const url = Argument.String("url").pipe(
  Argument.withDescription("The server, such as wss://example.com/chat or localhost:8080"),
  Argument.filterMap(
    (text) => Option.fromUndefinedOr(parseUrl(text)),
    () => "a WebSocket URL, such as wss://example.com/chat or localhost:8080"
  )
)

export const token = optional(
  Flag.withFallbackConfig(Flag.Redacted("token"), Config.Redacted("WEFT_TOKEN")),
  "token",
  "Sign in with this token (or set WEFT_TOKEN)"
)

export const dial = {
  headers: repeated("header", "'name: value'", "Send this header; may be repeated").pipe(Flag.withAlias("H")),
  ca: optional(Flag.FileText("ca"), "file", "Trust the certificates in this PEM file, in place of the usual ones"),
  cert: optional(Flag.FileText("cert"), "file", "Present this client certificate"),
  certKey: optional(Flag.FileText("cert-key"), "file", "The private key of --cert, unless that file holds it too"),
  insecure: toggle("insecure", "Do not verify the server's certificate"),
  proxy: optional(Flag.String("proxy"), "url", "Tunnel through this HTTP proxy (or set https_proxy or http_proxy)")
}
export type DialFlags = Command.Command.Config.Infer<typeof dial>

export const text = (name: string, description: string): Argument.Argument<string> =>
  Argument.withDescription(Argument.String(name), description)

export const connectFlags = {
  url,
  protocols: repeated("protocol", "name", "Offer this subprotocol; may be repeated"),
  compress: toggle("compress", "Offer permessage-deflate"),
  ping: optional(seconds("ping", 0.01), "seconds", "Ping this often, and show each round trip"),
  trace: toggle("trace", "Show each step of the handshake, and every frame"),
  wait: optional(seconds("wait", 0), "seconds", "How long to wait for replies after piped input (default 1)"),
  dial
}
export type ConnectInput = Command.Command.Config.Infer<typeof connectFlags>

const offset = (name: string) =>
  Flag.filter(
    Flag.Int(name),
    (value) => value >= 0,
    () => "a whole number from 0 up"
  )

const contractVersion = optional(
  Flag.withFallbackConfig(count("contract-version"), Config.Int("WEFT_CONTRACT_VERSION")),
  "n",
  "The contract's version, for a route with minVersion (or set WEFT_CONTRACT_VERSION)"
)

export const callFlags = {
  url,
  method: text("method", "A call or a stream call, Actor.Message, or Job.start, Job.follow or Job.cancel"),
  json: text("json", "Its input").pipe(Argument.optional, Argument.map(Option.getOrUndefined)),
  key: optional(Flag.String("key"), "key", "Which actor gets the message, or which job"),
  after: optional(offset("after"), "offset", "Follow a job from the item after this one"),
  once: optional(Flag.String("once"), "id", "Makes an actor's message safe to send again under the same id"),
  timeout: optional(seconds("timeout", 0.01), "seconds", "Give up if the call has not ended by then"),
  contractVersion,
  token,
  dial
}
export type CallInput = Command.Command.Config.Infer<typeof callFlags>

const position = Flag.filterMap(
  Flag.String("after"),
  (given) =>
    Option.map(Option.fromNullOr(/^(.+):(\d{1,15})$/.exec(given)), ([, epoch, offset]) => ({
      epoch,
      offset: Number(offset)
    })),
  () => "an epoch and an offset, such as k3f:41"
)

export const subscribeFlags = {
  url,
  topic: text("topic", "The topic's name"),
  key: text("key", "The key within it"),
  last: optional(count("last"), "n", "Start up to this many events back"),
  after: optional(position, "epoch:offset", "Resume after this position"),
  count: optional(count("count"), "n", "End after this many events"),
  positions: toggle("positions", 'Print {"epoch","offset","value"} in place of the value alone'),
  presence: optional(Flag.String("presence"), "json", "Be present with this value"),
  contractVersion,
  token,
  dial
}
export type SubscribeInput = Command.Command.Config.Infer<typeof subscribeFlags>

export const historyFlags = {
  url,
  topic: subscribeFlags.topic,
  key: subscribeFlags.key,
  last: optional(count("last"), "n", "Print only the newest this many"),
  before: optional(offset("before"), "offset", "Print only events below this offset"),
  positions: subscribeFlags.positions,
  contractVersion,
  token,
  dial
}
export type HistoryInput = Command.Command.Config.Infer<typeof historyFlags>

export const watchFlags = {
  url,
  actor: text("actor", "The actor's name"),
  key: text("key", "Which actor of that name"),
  view: text("view", "The view's name"),
  count: optional(count("count"), "n", "End after this many values"),
  contractVersion,
  token,
  dial
}
export type WatchInput = Command.Command.Config.Infer<typeof watchFlags>

export const describeFlags = { url, asyncapi: toggle("asyncapi", "Print the AsyncAPI document"), token, dial }
export type DescribeInput = Command.Command.Config.Infer<typeof describeFlags>
