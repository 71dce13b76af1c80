// The head of an HTTP request to a route: what hooks and handlers see of it, and the checks that need no body.
import type { IncomingMessage } from "node:http"
import { isHost, joinHeaders, listOf, UpgradeRequest } from "#protocol"
import type { Refusal } from "../../accept/Refusal.ts"
import * as refusals from "./refusals.ts"

/** It leaves room for a request's place in a batch, within the 256 characters of a `once` id. */
const MAX_KEY_LENGTH = 240

/** Has the members of an upgrade request, so that one hook serves both. Those that only a WebSocket has are empty. */
export class PostRequest extends UpgradeRequest {
  override readonly method: string

  constructor(message: IncomingMessage, target: string) {
    super(target, joinHeaders(message.rawHeaders), "encrypted" in message.socket)
    this.method = message.method ?? ""
  }

  override get key(): string {
    return ""
  }

  override get version(): number {
    return 0
  }

  override get url(): string {
    return `${this.secure ? "https" : "http"}://${this.host}${this.target}`
  }
}

/** Whether a browser is asking if its page may send a request (Fetch §3.2.2). */
export const isPreflight = ({ method, headers }: PostRequest): boolean =>
  method === "OPTIONS" && headers.origin !== undefined && headers["access-control-request-method"] !== undefined

const JSON_TYPE = /^application\/json[ \t]*(?:;|$)/i
const OTHER_CHARSET = /;[ \t]*charset=(?!"?(?:utf-?8|us-ascii)"?[ \t]*(?:;|$))/i

/** Returns why the request cannot be served, if its head shows that. */
export const checkHead = (request: PostRequest, maxMessageBytes: number): Refusal | undefined => {
  const { headers } = request
  if (request.method !== "POST") return refusals.wrongMethod()
  if (!isHost(headers.host ?? "")) return refusals.badHost()
  // A page cannot send this type to another origin without a preflight, which is what stops a forged form.
  const type = headers["content-type"] ?? ""
  if (!JSON_TYPE.test(type)) return refusals.wrongType()
  if (OTHER_CHARSET.test(type)) return refusals.notUtf8()
  if ((headers["content-encoding"] ?? "identity").toLowerCase() !== "identity") return refusals.compressed()
  if (Number(headers["content-length"]) > maxMessageBytes) return refusals.largeBody(maxMessageBytes)
  const key = idempotencyKey(request)
  return key === "" || (key ?? "").length > MAX_KEY_LENGTH ? refusals.badKey(MAX_KEY_LENGTH) : undefined
}

/** The `Idempotency-Key` header. Some clients put it in quotes, and most do not. */
export const idempotencyKey = ({ headers }: PostRequest): string | undefined =>
  headers["idempotency-key"]?.replace(/^"(.*)"$/, "$1")

/** Whether `Accept` names event streams, and does not rank JSON above them (RFC 9110 §12.5.1). */
export const wantsEventStream = ({ headers: { accept = "" } }: PostRequest): boolean => {
  if (!/text\/event-stream/i.test(accept)) return false
  const ranges = listOf(accept.toLowerCase())
  const weightOf = (type: string): number => {
    const range = ranges.find((each) => each.split(";", 1)[0].trim() === type)
    return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)
  }
  const weight = weightOf("text/event-stream")
  return weight > 0 && weight >= weightOf("application/json")
}
