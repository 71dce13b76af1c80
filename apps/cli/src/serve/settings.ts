// Checks the flags of `weft serve` against each other, before anything is opened.
import { readFileSync } from "node:fs"
import { createSecureContext, type TlsOptions } from "node:tls"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { Topic } from "weft"
import { Failure, messageOf } from "../Failure.ts"
import type { ServeInput } from "./flags.ts"
import { isLoopback, unbracket } from "./loopback.ts"
import type { Events } from "./publish.ts"
import { type Authenticate, makeAuthenticate } from "./signIn.ts"

export interface Settings {
  readonly host: string
  readonly port: number
  readonly tls: TlsOptions | undefined
  readonly origins: ReadonlyArray<string> | "any"
  readonly topic: Events
  readonly authenticate: Authenticate | undefined
  readonly apiKey: Redacted.Redacted | undefined
  readonly echo: boolean
  readonly loopbackOnly: boolean
  /** Says what is unprotected because a secret is missing, and who can reach it. */
  readonly warning: string | undefined
}

const fail = (message: string): Effect.Effect<never, Failure> => Effect.fail(new Failure({ message }))

export const resolve = Effect.fnUntraced(function* (input: ServeInput): Effect.fn.Return<Settings, Failure> {
  const { port = 8080, historySize: size = 256, historyTtl = 120, apiKey, echo } = input
  const host = unbracket(input.host ?? "127.0.0.1")
  if (host === "") return yield* fail("--host is empty. Use 127.0.0.1, or 0.0.0.0 for every interface.")
  if (port > 65_535) return yield* fail(`--port is ${port}. Use a number from 0 to 65535.`)
  if (historyTtl < 1) return yield* fail("--history-ttl must be 1 second or more.")
  if (apiKey !== undefined && !/^[!-~]+$/.test(Redacted.value(apiKey))) {
    return yield* fail("The API key travels in a header, so it must be ASCII with no spaces or line breaks.")
  }
  const authenticate = yield* makeAuthenticate(input)

  const unprotected = [
    ...(apiKey ? [] : [{ action: "publish", remedy: "WEFT_API_KEY" }]),
    ...(authenticate ? [] : [{ action: "subscribe", remedy: "WEFT_JWT_SECRET (or WEFT_JWKS_URL)" }])
  ]
  const actions = unprotected.map(({ action }) => action).join(" and ")
  const remedy = `Set ${unprotected.map((each) => each.remedy).join(" and ")}`
  const loopbackOnly = unprotected.length > 0 && !input.allowAnonymous
  if (loopbackOnly && !isLoopback(host)) {
    return yield* fail(`On ${host}, anyone could ${actions}. ${remedy}, or accept that with --allow-anonymous.`)
  }
  const warning = loopbackOnly
    ? `Serving loopback only, because anyone on this machine can ${actions}. ${remedy} to serve others.`
    : `Anyone who reaches this port can ${actions}. ${remedy} to prevent that.`

  const origins = (input.origins ?? "").split(/[\s,]+/).filter((origin) => origin !== "")
  return {
    host,
    port,
    tls: yield* readTls(input),
    origins: origins.join() === "any" ? "any" : origins,
    topic: Topic.make("events", {
      event: Schema.Json,
      presence: Schema.Json,
      history: { size, ttl: historyTtl * 1000 },
      description: "What backends POST to /publish."
    }),
    authenticate,
    apiKey,
    echo,
    loopbackOnly,
    warning: unprotected.length > 0 ? warning : undefined
  }
})

const readTls = ({ tlsCert, tlsKey }: ServeInput): Effect.Effect<TlsOptions | undefined, Failure> => {
  if (tlsCert === undefined) return tlsKey === undefined ? Effect.undefined : fail("--tls-key needs --tls-cert.")
  if (`${tlsCert}${tlsKey}`.includes("-----BEGIN"))
    return fail("--tls-cert and --tls-key take file names, not PEM text.")
  return Effect.try({
    try: () => {
      const tls = { cert: readFileSync(tlsCert), key: readFileSync(tlsKey ?? tlsCert) }
      createSecureContext(tls)
      return tls
    },
    catch: (error) =>
      new Failure({ message: `--tls-cert and --tls-key must name PEM files that belong together: ${messageOf(error)}` })
  })
}
