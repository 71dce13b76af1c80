// The flags of `weft serve` and `weft token`, and the types of their parsed values.
import type * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Config from "effect/Config"
import * as Option from "effect/Option"
import type * as Redacted from "effect/Redacted"
import { count, optional, repeated } from "../flags.ts"

const variableOf = (flag: string): string => `WEFT_${flag.toUpperCase().replaceAll("-", "_")}`

/** A flag that falls back on the environment variable of the same name: `--tls-key` on `WEFT_TLS_KEY`. */
const setting =
  <A>(flag: (name: string) => Flag.Flag<A>, config: (name: string) => Config.Config<A>) =>
  (name: string, description: string, metavar?: string): Flag.Flag<A | undefined> => {
    const variable = variableOf(name)
    return (metavar === undefined ? flag(name) : Flag.withMetavar(flag(name), metavar)).pipe(
      Flag.withDescription(`${description} [${variable}]`),
      Flag.withFallbackConfig(config(variable)),
      Flag.optional,
      Flag.map(Option.getOrUndefined)
    )
  }

const text = setting<string>(Flag.String, Config.String)
const secret = setting<Redacted.Redacted>(Flag.Redacted, Config.Redacted)
// Numbers and toggles are parsed after the fallback, so that a bad variable gets the same message as a bad flag.
const wholeNumber = (name: string, description: string, metavar: string): Flag.Flag<number | undefined> =>
  text(name, description, metavar).pipe(
    Flag.filter(
      (given) => given === undefined || /^\d{1,15}$/.test(given),
      () => `a whole number, here or in ${variableOf(name)}`
    ),
    Flag.map((given) => (given === undefined ? undefined : Number(given)))
  )
const [ON, OFF] = [/^(true|yes|on|y|1)$/i, /^(false|no|off|n|0)$/i]
const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  setting<string>((name) => Flag.map(Flag.Boolean(name), String), Config.String)(name, description).pipe(
    Flag.filter(
      (given = "false") => ON.test(given) || OFF.test(given),
      () => `true or false in ${variableOf(name)}`
    ),
    Flag.map((given = "false") => ON.test(given))
  )

const jwtFlags = {
  jwtSecret: secret("jwt-secret", "The HS256 secret of clients' tokens, 32 bytes or more", "secret"),
  jwtIssuer: text("jwt-issuer", "The iss claim that tokens have", "iss"),
  jwtAudience: text("jwt-audience", "The aud claim that tokens have", "aud")
}

export const serveFlags = {
  port: wholeNumber("port", "The port; default 8080, and 0 picks a free one", "port"),
  host: text("host", "The address; default 127.0.0.1", "address"),
  apiKey: secret("api-key", "What backends send in order to publish", "key"),
  ...jwtFlags,
  jwksUrl: text("jwks-url", "Check tokens against these public keys, in place of a secret", "url"),
  jwtClockTolerance: wholeNumber(
    "jwt-clock-tolerance",
    "How far nbf and exp may be off; default 5 for nbf, 0 for exp",
    "seconds"
  ),
  allowAnonymous: toggle("allow-anonymous", "Serve any address and Host even though a secret is missing"),
  origins: text("origins", 'Other sites whose pages may connect, with commas between, or "any"', "list"),
  sqlite: text("sqlite", "Keep history in this file, so that it outlasts a restart", "file"),
  postgres: secret("postgres", "Keep history in this PostgreSQL, and share events with other nodes through it", "url"),
  redis: secret("redis", "Share events with other nodes through this Redis", "url"),
  redisCluster: secret("redis-cluster", "The same on a Redis Cluster: some servers' URLs, with commas between", "urls"),
  redisSentinel: secret("redis-sentinel", "The same with Sentinel: every Sentinel's URL, with commas between", "urls"),
  redisPrimary: text("redis-primary", "The name under which the Sentinels watch the primary", "name"),
  redisPrimaryUser: text("redis-primary-user", "The primary's user, if it is not the Sentinels'", "user"),
  redisPrimaryPassword: secret(
    "redis-primary-password",
    "The primary's password, if it is not the Sentinels'",
    "secret"
  ),
  tlsCert: text("tls-cert", "Serve wss and https with this PEM certificate chain", "file"),
  tlsKey: text("tls-key", "The private key of --tls-cert, unless that file holds it too", "file"),
  historySize: wholeNumber("history-size", "How many events each key keeps; default 256", "n"),
  historyTtl: wholeNumber("history-ttl", "How long each key keeps them; default 120", "seconds"),
  echo: toggle("echo", "Add a raw route at /echo that sends every message back")
}
export type ServeInput = Command.Command.Config.Infer<typeof serveFlags>

export const tokenFlags = {
  user: optional(Flag.String("user"), "id", 'Who the token is for; default "guest"'),
  keys: repeated("key", "key", 'A key that it may read, or a prefix and "*"; may be repeated; default every key'),
  ttl: optional(count("ttl"), "seconds", "How long it lasts; default 3600"),
  ...jwtFlags
}
export type TokenInput = Command.Command.Config.Infer<typeof tokenFlags>
