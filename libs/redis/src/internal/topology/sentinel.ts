// Finds the primary that a set of Sentinels watches, with the driver's Sentinel client.
import * as Effect from "effect/Effect"
import type { BrokerError } from "weft/hub"
import type { Driver } from "../connection/Driver.ts"
import { type Access, addressOf, type Endpoint, parseUrls, reveal, textOf, unavailable } from "../connection/target.ts"
import { SENTINEL } from "../format/dialects.ts"
import type { SentinelOptions } from "../options.ts"
import { askServer, type Deployment, firstAnswer, rotate } from "./Deployment.ts"

const SENTINEL_PORT = 26_379
/** A primary that has been replaced may go on taking writes, so only a poll can show the change. */
const POLL_MILLIS = 1000
/** How long a vote waits for the Sentinels that are slow to answer. */
const VOTE_MILLIS = 1000

export const sentinel = Effect.fnUntraced(function* (
  options: SentinelOptions
): Effect.fn.Return<Deployment, BrokerError> {
  const { name, primary } = options
  const { endpoints: sentinels, access } = yield* parseUrls(options.urls, SENTINEL_PORT)
  if (typeof name !== "string" || name === "") {
    return yield* unavailable(
      "name is missing. Give the primary's name, as in the Sentinels' line: sentinel monitor NAME"
    )
  }
  let lookups = 0

  // One Sentinel is enough to confirm the primary in use. A change is put to all of them, because one that is cut off
  // keeps naming the old primary, and a node that went back to it would deliver its events a second time.
  const locate: Deployment["locate"] = Effect.fnUntraced(function* (driver, [current]) {
    const ask = (endpoint: Endpoint) => askPrimary(driver, endpoint, { ...access, database: 0 }, name)
    const first = yield* firstAnswer(rotate(sentinels, lookups++), (endpoint) =>
      Effect.map(ask(endpoint), (named) => ({ endpoint, named }))
    )
    if (current !== undefined && addressOf(first.named) === addressOf(current)) return [current]
    const votes = [first.named]
    const others = sentinels.filter((endpoint) => endpoint !== first.endpoint)
    const vote = (endpoint: Endpoint) => Effect.ignore(Effect.map(ask(endpoint), (named) => votes.push(named)))
    yield* Effect.timeoutOption(Effect.forEach(others, vote, { concurrency: "unbounded" }), VOTE_MILLIS)
    const count = (candidate: Endpoint) => votes.filter((named) => addressOf(named) === addressOf(candidate)).length
    return [votes.reduce((best, named) => (count(named) > count(best) ? named : best), current ?? first.named)]
  })

  const signIn = primary && { username: primary.username ?? "", password: reveal(primary.password ?? "") }
  return { dialect: SENTINEL, access: { ...access, ...signIn }, pollMillis: POLL_MILLIS, locate }
})

const askPrimary = (driver: Driver, asked: Endpoint, access: Access, name: string) =>
  askServer(driver, asked, access, async ({ RESP, ...options }): Promise<Endpoint> => {
    const client = driver.redis.createSentinel({
      name,
      sentinelRootNodes: [{ ...asked }],
      sentinelClientOptions: options,
      RESP,
      // The hub has its own connections to the primary, and its own retries.
      masterPoolSize: 0,
      maxCommandRediscovers: 0
    })
    // The rejection only says that no Sentinel answered. The reason comes as an event.
    let reason: unknown
    let named: Endpoint | undefined
    client.on("error", (cause: unknown) => {
      if (cause instanceof Error) reason ??= cause
    })
    client.on("topology-change", (event) => {
      if (event.type === "MASTER_CHANGE") named = event.node
    })
    await client.connect().catch((cause: unknown) => (reason ??= cause))
    await client.destroy()
    if (named === undefined) throw new Error(withRemedy(textOf(reason), name))
    return named
  })

const withRemedy = (text: string, name: string): string => {
  const quoted = JSON.stringify(name)
  if (/No such (master|primary)/.test(text))
    return `it watches no primary called ${quoted}. SENTINEL MASTERS lists the names`
  if (/no valid master/.test(text)) return `the primary ${quoted} is down, or is being replaced`
  if (/unknown command .sentinel/i.test(text))
    return "it is not a Sentinel. Give the URLs of the Sentinels, or use RedisHub.layer"
  return /^(NOAUTH|WRONGPASS|ERR AUTH)/.test(text)
    ? `${text} (The URLs sign in to the Sentinels. If the primary's password differs, give it as primary.password.)`
    : text
}
