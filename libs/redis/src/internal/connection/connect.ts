// Opens a node's two connections: one for commands, and one that only listens.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { isIP } from "node:net"
import { BrokerError } from "weft/hub"
import { checkMillis, RateLimitedLog, monotonicMillis } from "#runtime"
import type { Options } from "../../RedisHub.ts"
import { Subscriber } from "./Subscriber.ts"
import { CommandQueue } from "./CommandQueue.ts"
import { type Client, type Connection, realClock } from "./Connection.ts"
import { KeyNames } from "../format/KeyNames.ts"
import { evictionPolicy, withRightsRemedy } from "./serverChecks.ts"
import { parseTarget, textOf, unavailable } from "./target.ts"

const MAX_TIMEOUT_MILLIS = 10 * 60_000

/** Redis is there, and will serve once it has loaded its data or finished a script. */
const NOT_READY = /: (LOADING|BUSY) /

const driverError = (cause: unknown): BrokerError => {
  const [text] = textOf(cause).split("\n")
  return unavailable(
    /Cannot find (package|module) 'redis'/.test(text)
      ? "it needs a driver. Run: npm install redis"
      : `its driver did not load: ${text}. Run: npm install redis, and in a bundle mark redis as external`
  )
}

/** `onUp` is called whenever commands flow again. No message or log line holds the URL, which may hold a password. */
export const connect = Effect.fnUntraced(function* (options: Options, onUp: () => void) {
  const url = typeof options.url === "string" ? options.url : Redacted.value(options.url)
  const target = parseTarget(url)
  if (target === undefined) {
    return yield* unavailable(
      "the URL is not one of Redis. Give one such as redis://user:password@host:6379/0, with the password percent-encoded"
    )
  }
  const { host, port, username, password, database, isTls, address: place } = target
  const names = new KeyNames(options.prefix ?? "weft", database)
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
      // The deadlines are ours, and may be longer than the driver's.
      commandOptions: { timeout: 0 },
      socket: { host, port, reconnectStrategy: false, connectTimeout: timeoutMillis, signal: ended.signal, ...tls }
    }) as unknown as Client
    return client.once("end", () => ended.abort())
  }

  const log = new RateLimitedLog(yield* Effect.context())
  const startBy = monotonicMillis(realClock) + timeoutMillis
  const watch = (started: Deferred.Deferred<void, BrokerError>, name: string) => {
    let isUp = false
    return (failure: BrokerError | undefined): void => {
      const isEarly = !Deferred.isDoneUnsafe(started) && monotonicMillis(realClock) < startBy
      if (isEarly && failure !== undefined && NOT_READY.test(failure.detail)) return
      const isFirst = Deferred.doneUnsafe(started, failure ? Effect.fail(failure) : Effect.void)
      if (isUp === (isUp = failure === undefined) || isFirst) return
      if (failure)
        log.write(
          "losses of Redis",
          "Warn",
          `The ${name} connection is lost, and will be tried again. ${failure.detail}`,
          {}
        )
      else log.write("returns of Redis", "Info", `The ${name} connection to Redis at ${place} is back.`, {})
    }
  }
  const started = [yield* Deferred.make<void, BrokerError>(), yield* Deferred.make<void, BrokerError>()]
  const [onCommands, onChannels] = [watch(started[0], "command"), watch(started[1], "subscriber")]

  // After a failover one connection can stay on the old primary. The newer one shows where the address leads.
  const reconnectIfApart = (older: Connection): void => {
    const { commands, channels } = lines
    if (!commands.connection.client || !channels.connection.client || commands.runId === channels.runId) return
    older.reconnect(older.client!, new Error("the address leads to another server than the one this connection is on"))
  }
  const lines: { readonly commands: CommandQueue; readonly channels: Subscriber } = yield* Effect.acquireRelease(
    Effect.sync(() => ({
      commands: new CommandQueue(create, names, describe, timeoutMillis, (failure) => {
        onCommands(failure)
        if (failure !== undefined) return
        reconnectIfApart(lines.channels.connection)
        onUp()
      }),
      channels: new Subscriber(create, timeoutMillis, (cause) => {
        onChannels(cause === undefined ? undefined : unavailable(describe(cause)))
        if (cause === undefined) reconnectIfApart(lines.commands.connection)
      })
    })),
    ({ commands, channels }) =>
      Effect.sync(() => {
        channels.close()
        commands.close()
      })
  )
  lines.commands.connection.open()
  lines.channels.connection.open()
  yield* Effect.forEach(started, Deferred.await)
  const memory = lines.commands.send<string>(() => ["INFO", "memory"], 0, "always")
  const policy = evictionPolicy(yield* Effect.orElseSucceed(memory, () => ""))
  if (policy !== undefined) {
    yield* Effect.logWarning(
      `Redis at ${place} evicts keys when it is full (${policy}). Subscribers then get gaps, and a repeated publish ` +
        "can appear twice. Set its maxmemory-policy to noeviction."
    )
  }
  return { ...lines, names, timeoutMillis }
})
