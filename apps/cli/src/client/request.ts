// Sends one JSON-RPC request on a connection of its own. The typed client is not used, because it needs a contract
// and the server may not publish one. The names and codes here are those of docs/wire.md.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import type { Connection } from "weft/socket"
import { Failure } from "../Failure.ts"
import { open, showClose } from "./dial.ts"
import type { DialFlags } from "./flags.ts"
import { type Fields, fieldsOf, listOf, protectNumbers, showJson, textOf } from "./json.ts"

export interface Target {
  readonly url: URL
  readonly token: Redacted.Redacted | undefined
  readonly contractVersion: number | undefined
  readonly dial: DialFlags
}

export interface Request {
  readonly method: string
  readonly params?: unknown
  readonly meta?: Fields
}

const DISCOVER = "rpc.discover"
const ErrorCode = { declared: 1, notSignedIn: -32001, forbidden: -32003, methodNotFound: -32601, invalidParams: -32602 }
const HELLO_ID = 0
const REQUEST_ID = 1

export const signInRemedy = "Give a valid token with --token or WEFT_TOKEN."

/** The server's own message says to reload, which is no remedy for a command. */
export const outdated = (minVersion = "a later version"): string =>
  `This command is outdated: the route needs ${minVersion} of its contract. Check the command against "weft describe", and give the version with --contract-version.`

/** Turns the `error` of a reply into a message for the user. */
const explain = ({ method, params: sent }: Request, { code, message, data }: Fields): string => {
  const { _tag, ...details } = fieldsOf(data)
  const summary = textOf(message).replace(/\.$/, "")
  const detailsText = Object.keys(details).length === 0 ? "" : ` ${showJson(details)}`
  if (code === ErrorCode.forbidden && "minVersion" in details)
    return outdated(`version ${textOf(details.minVersion)} or later`)
  switch (code) {
    case ErrorCode.declared:
      return `${method} failed with ${summary}${detailsText}`
    case ErrorCode.notSignedIn:
      return `${summary}. ${signInRemedy}`
    case ErrorCode.methodNotFound:
      return method === DISCOVER
        ? "This route does not describe itself. Give it the option discover: true."
        : `${summary}. "weft describe" lists what the server offers.`
    case ErrorCode.invalidParams: {
      const issues = listOf(details.issues).map(fieldsOf)
      const problems = issues.map(
        ({ path, message }) => `${listOf(path).map(textOf).join(".") || "input"}: ${textOf(message)}`
      )
      const hint = method.includes(".") && !("key" in fieldsOf(sent)) ? " An actor's message or a job needs --key." : ""
      return `The input of ${method} is invalid: ${problems.join("; ").replace(/\.$/, "") || summary}.${hint}`
    }
    default:
      return `${method} failed: ${summary} (code ${textOf(code)})${detailsText}`
  }
}

const notRpc = new Failure({
  message: 'The server does not answer in JSON-RPC. Check the path, or use "weft connect".'
})

const unknownOutcome = (cause: string): Failure =>
  new Failure({ message: `${cause} The request may or may not have taken effect.` })

const readMessage = Effect.fnUntraced(
  function* (connection: Connection) {
    const message = yield* connection.receive
    if (Option.isNone(message)) {
      return yield* unknownOutcome(`The server closed the connection (${showClose(yield* connection.closed)}).`)
    }
    const json = fieldsOf(
      yield* Effect.try({ try: (): unknown => JSON.parse(protectNumbers(String(message.value))), catch: () => notRpc })
    )
    // A weft server sends no requests, but an echo server sends ours back.
    return json.jsonrpc !== "2.0" || ("method" in json && "id" in json) ? yield* notRpc : json
  },
  Effect.mapError((error) => (error._tag === "Failure" ? error : unknownOutcome(error.message)))
)

/** Says hello if there is a token or a version, sends the request, and returns its result. A stream call's items go to `onItem`. */
export const request = Effect.fnUntraced(function* (
  { url, token, contractVersion: version, dial }: Target,
  body: Request,
  onItem: (item: unknown) => Effect.Effect<void, Failure> = () => Effect.void
) {
  const connection = yield* open(url, dial)
  // A failed send is ignored, because the next read reports why the connection ended.
  const send = (id: number, request: Request): Effect.Effect<void> =>
    Effect.ignore(connection.send(JSON.stringify({ jsonrpc: "2.0", id, ...request })))
  if ((token ?? version) !== undefined) {
    yield* send(HELLO_ID, { method: "rpc.hello", params: { token: token && Redacted.value(token).trim(), version } })
  }
  yield* send(REQUEST_ID, body)
  while (true) {
    const { id, method, params, result, error } = yield* readMessage(connection)
    if (method === "rpc.item") yield* onItem(fieldsOf(params).value)
    else if (error)
      return yield* new Failure({ message: explain(id === HELLO_ID ? { method: "Sign-in" } : body, fieldsOf(error)) })
    else if (id === REQUEST_ID) return result
  }
}, Effect.scoped)

/** Fetches a route's AsyncAPI document. That works alike in every version, so no route may find the command outdated. */
export const discover = (target: Omit<Target, "contractVersion">): Effect.Effect<unknown, Failure> =>
  request({ ...target, contractVersion: target.token && Number.MAX_SAFE_INTEGER }, { method: DISCOVER })

export const withTimeout =
  (seconds: number) =>
  <A>(effect: Effect.Effect<A, Failure>): Effect.Effect<A, Failure> =>
    Effect.timeoutOrElse(effect, {
      duration: seconds * 1000,
      orElse: () => unknownOutcome(`No result came within ${seconds} s.`)
    })
