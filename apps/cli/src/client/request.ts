// One JSON-RPC request on a connection of its own. It needs no contract, so it works where discovery is off.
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
  readonly dial: DialFlags
}

export interface Request {
  readonly method: string
  readonly params?: unknown
  readonly meta?: Fields
}

export const signInRemedy = "Give a valid token with --token or WEFT_TOKEN."

const explain = (method: string, { code, message, data }: Fields): string => {
  const { _tag, ...details } = fieldsOf(data)
  const said = textOf(message).replace(/\.$/, "")
  const rest = Object.keys(details).length === 0 ? "" : ` ${showJson(details)}`
  switch (code) {
    case 1:
      return `${method} failed with ${said}${rest}`
    case -32001:
      return `${said}. ${signInRemedy}`
    case -32601:
      return method === "rpc.discover"
        ? "This route does not describe itself. Give it the option discover: true."
        : `${said}. "weft describe" lists what the server offers.`
    case -32602: {
      const issues = listOf(details.issues).map(fieldsOf)
      const faults = issues.map(
        ({ path, message }) => `${listOf(path).map(textOf).join(".") || "input"}: ${textOf(message)}`
      )
      const hint =
        method.includes(".") && faults.some((fault) => /^(key|input):/.test(fault))
          ? " An actor's message needs --key."
          : ""
      return `The input of ${method} is invalid: ${faults.join("; ") || said}.${hint}`
    }
    default:
      return `${method} failed: ${said} (code ${textOf(code)})${rest}`
  }
}

const notRpc = new Failure({
  message: 'The server does not answer in JSON-RPC. Check the path, or use "weft connect".'
})

const unknownOutcome = (cause: string): Failure =>
  new Failure({ message: `${cause} The request may or may not have taken effect.` })

const next = Effect.fnUntraced(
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

/** Gives the result, after handing over each item of a stream call. */
export const request = Effect.fnUntraced(function* (
  { url, token, dial }: Target,
  body: Request,
  onItem: (item: unknown) => Effect.Effect<void> = () => Effect.void
) {
  const connection = yield* open(url, dial)
  // If the connection is gone, reading says why.
  const send = (id: number, request: Request): Effect.Effect<void> =>
    Effect.ignore(connection.send(JSON.stringify({ jsonrpc: "2.0", id, ...request })))
  if (token !== undefined) yield* send(0, { method: "rpc.hello", params: { token: Redacted.value(token).trim() } })
  yield* send(1, body)
  while (true) {
    const { id, method, params, result, error } = yield* next(connection)
    if (method === "rpc.item") yield* onItem(fieldsOf(params).value)
    else if (error) return yield* new Failure({ message: explain(id === 0 ? "Sign-in" : body.method, fieldsOf(error)) })
    else if (id === 1) return result
  }
}, Effect.scoped)

export const within =
  (seconds: number) =>
  <A>(effect: Effect.Effect<A, Failure>): Effect.Effect<A, Failure> =>
    Effect.timeoutOrElse(effect, {
      duration: seconds * 1000,
      orElse: () => unknownOutcome(`No result came within ${seconds} s.`)
    })
