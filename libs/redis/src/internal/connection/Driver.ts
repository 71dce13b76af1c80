// Loads the `redis` package, which is optional, and gives all of its clients the same settings.
import * as Effect from "effect/Effect"
import { isIP } from "node:net"
import { BrokerError } from "weft/hub"
import type { Client } from "./Connection.ts"
import { type Access, type Endpoint, textOf, unavailable } from "./target.ts"

export type Driver = Effect.Success<ReturnType<typeof loadDriver>>

/**
 * The driver builds a class for each client, which takes tens of milliseconds, unless its options give the same JSON as
 * the last one's. The class does not depend on the server, so this option keeps the address out of that comparison.
 */
export const REUSE_CLASS = { toJSON: () => "weft" }

const loadError = (cause: unknown): BrokerError => {
  const [text] = textOf(cause).split("\n")
  return unavailable(
    /Cannot find (package|module) 'redis'/.test(text)
      ? "it needs a driver. Run: npm install redis"
      : `its driver did not load: ${text}. Run: npm install redis, and in a bundle mark redis as external`
  )
}

export const loadDriver = Effect.fnUntraced(function* (ca: string | undefined, timeoutMillis: number) {
  // A bundler accepts a missing package only where it can see that the failed import is caught.
  const redis = yield* Effect.promise(() => import("redis").catch(loadError))
  if (redis instanceof BrokerError) return yield* redis
  // The driver does not export its version, so this looks for an export that 5.1.0 added.
  if (!("BasicClientSideCache" in redis)) {
    return yield* unavailable("its driver is too old, and weft needs redis 5.1.0 or later. Run: npm install redis@6")
  }

  /** The options of a client that never reconnects, and whose socket ends when `signal` aborts. */
  const optionsFor = ({ host, port }: Endpoint, access: Access, signal: AbortSignal) => {
    const { username, password, database, isTls } = access
    const tls = isTls && { tls: true as const, ...(ca && { ca }), ...(!isIP(host) && { servername: host }) }
    return {
      // The driver gets the parts of the URL, because its older versions misread an IPv6 address in one.
      ...(username && { username }),
      ...(password && { password }),
      database,
      RESP: 2 as const,
      disableOfflineQueue: true,
      // The hub enforces the deadlines, which may be longer than the driver's default.
      commandOptions: { timeout: 0 },
      socket: { host, port, reconnectStrategy: false as const, connectTimeout: timeoutMillis, signal, ...tls }
    }
  }

  const createClient = (endpoint: Endpoint, access: Access): Client => {
    // Destroying a client does not reach a socket that is still connecting.
    const ended = new AbortController()
    const client = redis.createClient({
      ...optionsFor(endpoint, access, ended.signal),
      ...REUSE_CLASS
    }) as unknown as Client
    return client.once("end", () => ended.abort())
  }

  return { redis, optionsFor, createClient, timeoutMillis }
})
