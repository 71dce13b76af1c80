// The JSON-RPC that only a client over HTTP writes and reads. It is apart so that other clients' bundles leave it out.
import { ErrorCode, MethodName, parseJson, type ViewAddress } from "../messages.ts"
import { type Failure, readFailure, readText } from "./Failure.ts"
import type { ViewUpdate } from "./FromServer.ts"
import { type Body, body, request } from "./ToServer.ts"

type JsonObject = Record<string, unknown>

/** The id of the hello in a `batch`. */
export const HELLO_ID = 0

/** The params of that hello. */
export interface Hello {
  /** Asks the server to end the response after a while, in case this client has vanished. */
  readonly lease?: true
  /** A random id, by which a node refuses a copy of this POST. */
  readonly post?: string
  /** The version of the client's contract. */
  readonly version?: number | undefined
}

/**
 * The body of a POST. A hello leads it, which starts the server's heartbeat and tells when the token expires. The
 * requests follow, with ids from 1.
 */
export const batch = (bodies: ReadonlyArray<Body>, hello: Hello): string =>
  `[${[body(MethodName.hello, hello), ...bodies].map((one, id) => request(id, one)).join()}]`

/** A request that is about the connection itself, or about something that the server holds for it. */
export type StateRequest =
  | { readonly kind: "hello" }
  | { readonly kind: "subscribe" | "unsubscribe" | "track" | "untrack"; readonly topic: string; readonly key: string }
  | { readonly kind: "watch" | "unwatch"; readonly address: ViewAddress; readonly tag: string | undefined }

const reread = ({ text }: Body) =>
  JSON.parse(`{${text}}`) as { method: string; params: JsonObject; meta?: { credit?: number } }

/** Reads such a request back from what `ToServer` wrote. */
export const readStateRequest = (written: Body): StateRequest => {
  const { method, params } = reread(written)
  const { actor, key, view, topic, after } = params as Record<keyof ViewAddress | "topic", string> & {
    after?: { tag?: string }
  }
  const subject = topic === undefined ? { address: { actor, key, view }, tag: after?.tag } : { topic, key }
  return { kind: method.slice("rpc.".length), ...subject } as StateRequest
}

/** The credit of a stream call. A server ignores it over HTTP, so the client stops reading when it is used up. */
export const creditOf = (written: Body): number => reread(written).meta?.credit ?? Infinity

/** A watch whose patches each have the tag of the value that they lead to. */
export const watchWithTags = (address: ViewAddress, tag: string | undefined): Body =>
  body(MethodName.watch, { ...address, after: tag === undefined ? undefined : { tag }, mode: "tags" })

/** A watch that sends only a mark, before the reply to each message. */
export const watchForMarks = (address: ViewAddress): Body => body(MethodName.watch, { ...address, mode: "marks" })

/** A notification's method and params. */
type Notification = readonly [method: string, params: JsonObject]

/** The patch that takes a live watch to the result of watching again. */
export const resultAsPatch = (address: ViewAddress, result: ViewUpdate): Notification => [
  MethodName.patch,
  { ...address, ...result }
]

/** The notification that ends a watch for now, so that it is made again. */
export const watchInterrupted = (address: ViewAddress): Notification => [
  MethodName.revoked,
  { ...address, error: { code: ErrorCode.Unavailable } }
]

/** Identifies a view's value at one commit. */
export interface Mark {
  readonly epoch: string
  readonly revision: number
  readonly tag: string | undefined
}

/** Returns the mark in a notification with the name of its view, or undefined for any other notification. */
export const readMark = (method: string, params: JsonObject): readonly [view: string, mark: Mark] | undefined => {
  const { view, epoch, revision, tag } = params
  if (method !== MethodName.mark || typeof view !== "string" || typeof epoch !== "string") return undefined
  return typeof revision === "number" && typeof tag === "string" ? [view, { epoch, revision, tag }] : undefined
}

/** Returns the code and reason of `rpc.close`, or undefined for any other notification. */
export const readClose = (method: string, { code, reason }: JsonObject) =>
  method === MethodName.close && typeof code === "number" ? { code, reason: readText(reason) } : undefined

/** Reads the body of a response that is no event stream. Returns undefined unless it is a JSON-RPC error. */
export const readRefusal = (text: string): Failure | undefined => {
  const { jsonrpc, error } = (parseJson(text) ?? {}) as JsonObject
  return jsonrpc === "2.0" && error ? readFailure(error as JsonObject) : undefined
}
