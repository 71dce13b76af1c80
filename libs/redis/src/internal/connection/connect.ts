// Opens a node's two connections to Redis: one for commands, and one for pub/sub.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { isIP } from "node:net"
import { BrokerError } from "weft/hub"
import { checkMillis, RateLimitedLog, monotonicMillis } from "#runtime"
import type { Options } from "../options.ts"
import { Subscriber } from "./Subscriber.ts"
import { CommandQueue } from "./CommandQueue.ts"
import { type Client, type Connection, type ConnectionOptions, realClock } from "./Connection.ts"
import { makeKeyNames } from "../format/KeyNames.ts"
import { evictionPolicy, withRightsRemedy } from "./serverChecks.ts"
import { parseTarget, textOf, unavailable } from "./target.ts"

/** What the parts of a broker need in order to talk to Redis. */
export type Connected = Effect.Success<ReturnType<typeof connect>>

const MAX_TIMEOUT_MILLIS = 10 * 60_000

/** Errors from a Redis that is running, and will serve once it has loaded its data or finished a script. */
const NOT_READY = /: (LOADING|BUSY) /

const driverError = (cause: unknown): BrokerError => {
  const [text] = textOf(cause).split("\n")
  return unavailable(
    /Cannot find (package|module) 'redis'/.test(text)
      ? "it needs a driver. Run: npm install redis"
      : `its driver did not load: ${text}. Run: npm install redis, and in a bundle mark redis as external`
  )
}

/**
 * Connects, and fails if the first attempt does. `onUp` is called each time the command connection comes up. No error
 * or log line includes the URL, which may hold a password.
 */
export const connect = Effect.fnUntraced(function* (options: Options, onUp: () => void) {
  const url = typeof options.url === "string" ? options.url : Redacted.value(options.url)
  const target = parseTarget(url)
  if (target === undefined) {
    return yield* unavailable(
      "the URL is not one of Redis. Give one such as redis://user:password@host:6379/0, with the password percent-encoded"
    )
  }
  const { host, port, username, password, database, isTls, address } = target
  const names = makeKeyNames(options.prefix ?? "weft", database)
  const describe = (cause: unknown): string => target.describe(withRightsRemedy(textOf(cause), names))
  if (options.ca && !isTls) return yield* unavailable("ca is set, but the URL has no TLS. Begin it with rediss://")
  // A bundler accepts a missing package only where it can see that the failed import is caught.
  const redis = yield* Effect.promise(() => import("redis").catch(driverError))
  if (redis instanceof BrokerError) return yield* redis
  const timeoutMillis = checkMillis("timeout", options.timeout ?? "5 seconds")
  if (timeoutMillis > MAX_TIMEOUT_MILLIS) {
    throw new RangeError("timeout must be 10 minutes or less, since it is also how a dead connection is noticed.")
  }
  const tls = isTls && {
    tls: true as const,
    ...(options.ca && { ca: options.ca }),
    ...(!isIP(host) && { servername: host })
  }
  const create = (): Client => {
    // Destroying a client does not reach a socket that is still connecting.
    const ended = new AbortController()
    const client = redis.createClient({
      // The driver gets the parts of the URL, because its older versions misread an IPv6 address in one.
      ...(username && { username }),
      ...(password && { password }),
      database,
      RESP: 2,
      disableOfflineQueue: true,
      // CommandQueue enforces the deadlines, which may be longer than the driver's default.
      commandOptions: { timeout: 0 },
      socket: { host, port, reconnectStrategy: false, connectTimeout: timeoutMillis, signal: ended.signal, ...tls }
    }) as unknown as Client
    return client.once("end", () => ended.abort())
  }

  const log = new RateLimitedLog(yield* Effect.context())
  const startBy = monotonicMillis(realClock) + timeoutMillis
  const outcomes: Array<Effect.Effect<void, BrokerError>> = []
  // Returns the options of one connection. Its first outcome is added to `outcomes`, and later changes are logged. At
  // the start, a Redis that is not ready yet is given until the timeout.
  const optionsFor = (name: string, afterUp: () => void): ConnectionOptions => {
    const started = Deferred.makeUnsafe<void, BrokerError>()
    outcomes.push(Deferred.await(started))
    let isUp = false
    const onChange = (failure?: BrokerError): void => {
      const isEarly = !Deferred.isDoneUnsafe(started) && monotonicMillis(realClock) < startBy
      if (isEarly && failure !== undefined && NOT_READY.test(failure.detail)) return
      const isFirst = Deferred.doneUnsafe(started, failure ? Effect.fail(failure) : Effect.void)
      const wasUp = isUp
      isUp = failure === undefined
      const label = `The ${name} connection`
      if (isUp !== wasUp && !isFirst) {
        if (isUp) log.write("returns of Redis", "Info", `${label} to Redis at ${address} is back.`, {})
        else log.write("losses of Redis", "Warn", `${label} is lost, and will be tried again. ${failure!.detail}`, {})
      }
      if (isUp) afterUp()
    }
    return { create, timeoutMillis, describe, onChange }
  }

  // After a failover, one connection can remain on the old primary. If the two reach different servers, the newer
  // connection is right, and the older one is replaced.
  const reconnectIfApart = (older: Connection): void => {
    if (!commands.connection.client || !subscriber.connection.client || commands.runId === subscriber.runId) return
    older.reconnect(older.client!, new Error("the address leads to another server than the one this connection is on"))
  }
  const afterCommandsUp = (): void => {
    reconnectIfApart(subscriber.connection)
    onUp()
  }
  const commands: CommandQueue = new CommandQueue(optionsFor("command", afterCommandsUp), names)
  const subscriber: Subscriber = new Subscriber(optionsFor("subscriber", () => reconnectIfApart(commands.connection)))
  yield* Effect.addFinalizer(() => Effect.sync(() => commands.close()))
  yield* Effect.addFinalizer(() => Effect.sync(() => subscriber.connection.close()))
  commands.connection.open()
  subscriber.connection.open()
  yield* Effect.all(outcomes)
  const memory = commands.send<string>(() => ["INFO", "memory"], 0, "always")
  const policy = evictionPolicy(yield* Effect.orElseSucceed(memory, () => ""))
  if (policy !== undefined) {
    yield* Effect.logWarning(
      `Redis at ${address} evicts keys when it is full (${policy}). Subscribers then get gaps, and a repeated publish ` +
        "can appear twice. Set its maxmemory-policy to noeviction."
    )
  }
  return { commands, subscriber, names, timeoutMillis }
})
