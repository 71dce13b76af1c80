// Every reason for which a server refuses a client, with what the client is told and what is logged. The client is told
// in an HTTP response, which a transport without HTTP translates.
import type * as Cause from "effect/Cause"
import type * as LogLevel from "effect/LogLevel"
import { Handshake, HandshakeFailed } from "weft/protocol"
import type { ErrorReply } from "#rpc"
import { UpgradeRefused } from "../../errors.ts"
import { NO_DESCRIPTORS } from "./DescriptorGuard.ts"

export interface Refusal {
  /** One of a few fixed names. The log is rate-limited separately for each. */
  readonly kind: string
  /** Warnings are for problems that the server's owner can fix. */
  readonly level: LogLevel.Severity
  readonly response: Handshake.Response
  /** The reason, for the log. */
  readonly why: string
  /** Follows `why` in the log, if the client came over HTTP. */
  readonly httpAdvice?: string
  /** The body of the response to a POST, if the status and text do not say enough. */
  readonly error?: ErrorReply
  readonly cause?: Cause.Cause<unknown>
}

/**
 * Quotes a client's text, shortened and in printable ASCII, so that it cannot forge a log line or control a terminal.
 */
const quote = (text: string): string =>
  JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}...` : text).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`
  )

const respond = (status: number, body?: string, headers?: Handshake.Headers): Handshake.Response =>
  Handshake.refusal(new HandshakeFailed({ reason: "refused", status, body, headers }))

// A flood of refusals should cost little, so the responses that never vary are built once.
const cached = (status: number, body?: string): (() => Handshake.Response) => {
  let response: Handshake.Response | undefined
  return () => (response ??= respond(status, body))
}
const busy = cached(503, "The server cannot take a connection now. Try again shortly.\n")
const timedOut = cached(408)

const make = (kind: string, level: Refusal["level"], response: Handshake.Response, why: string): Refusal => ({
  kind,
  level,
  response,
  why
})

export const draining = (): Refusal => make("draining", "Debug", busy(), "the server is shutting down.")

export const full = (limit: number): Refusal =>
  make("full", "Warn", busy(), `the server is full; maxConnections is ${limit}.`)

export const noDescriptors = (): Refusal => make("no descriptors", "Warn", busy(), NO_DESCRIPTORS)

export const noMemory = (usage: string): Refusal => make("no memory", "Warn", busy(), `memory is short: ${usage}.`)

export const addressFull = (limit: number): Refusal => ({
  ...make("crowded", "Warn", busy(), `its address has too many connections; maxConnectionsPerAddress is ${limit}.`),
  httpAdvice: " Behind a proxy, set trustProxy."
})

export const tooLarge = (limit: number): Refusal =>
  make(
    "too large",
    "Info",
    respond(431, `The request's headers are larger than ${limit} bytes.\n`),
    `its headers are too large; maxHeaderBytes is ${limit}.`
  )

export const slowClient = (millis: number): Refusal =>
  make("slow client", "Debug", timedOut(), `its request did not arrive in time; handshakeTimeout is ${millis} ms.`)

export const slowHook = (millis: number): Refusal =>
  make("slow hook", "Warn", timedOut(), `the server's checks had not finished; handshakeTimeout is ${millis} ms.`)

export const slowOrigin = (millis: number): Refusal =>
  make("slow origin check", "Warn", timedOut(), `the origins function gave no verdict; originTimeout is ${millis} ms.`)

export const origin = (seen: string): Refusal =>
  make(
    "origin",
    "Warn",
    respond(403, "Pages of this origin may not connect.\n"),
    `the origin ${quote(seen)} is not allowed. If you trust it, allow it in the server's origins option.`
  )

export const invalid = (error: HandshakeFailed): Refusal =>
  make(error.reason, "Debug", Handshake.refusal(error), error.message)

const malformed = (detail: string): Refusal => invalid(new HandshakeFailed({ reason: "malformed", detail }))

export const notHttp = (): Refusal => malformed("it is not valid HTTP")

export const badEncoding = (): Refusal => malformed("the path is not valid percent-encoded UTF-8")

export const noRoute = (path: string): Refusal =>
  make("no route", "Info", respond(404, "No WebSocket route has this path.\n"), `no route has the path ${quote(path)}.`)

export const byHook = (path: string, error: UpgradeRefused): Refusal => {
  // In untyped code a hook can fail with anything, and the fields of an unknown error must not reach a client.
  if (!(error instanceof UpgradeRefused)) throw error
  const { status, statusText, headers, body } = error
  const usual = respond(status, undefined, headers)
  const response = { ...usual, statusText, body: body ?? usual.body }
  return make("by a hook", "Debug", response, `the handshake hook of ${path} said no.`)
}

/** The `HandshakeFailed` reason for each kind of refusal that has its own. */
const reasons: Record<string, HandshakeFailed["reason"] | undefined> = {
  malformed: "malformed",
  version: "version",
  origin: "origin",
  "too large": "too large",
  "slow client": "timeout",
  "slow hook": "timeout",
  "slow origin check": "timeout"
}

/** Turns a refusal into an error, for a caller that answers the client itself. */
export const toError = ({ kind, cause, response: { status, headers, body } }: Refusal): HandshakeFailed => {
  const text = typeof body === "string" ? body : new TextDecoder().decode(body)
  return new HandshakeFailed({ reason: reasons[kind] ?? "refused", status, headers, body: text, cause })
}

/** The user's own code failed with a defect during the handshake. */
export const crashed = (cause: Cause.Cause<unknown>): Refusal => ({
  ...make("crash", "Error", respond(500), "the origins function or the route's handshake hook failed."),
  cause
})
