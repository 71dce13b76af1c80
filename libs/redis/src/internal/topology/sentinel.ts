// Finds the primary that a set of Sentinels watches, with the driver's Sentinel client.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { BrokerError } from "weft/hub"
import { Connection } from "../connection/Connection.ts"
import type { Driver } from "../connection/Driver.ts"
import {
  type Access,
  addressOf,
  describeAt,
  type Endpoint,
  parseUrls,
  reveal,
  textOf,
  unavailable
} from "../connection/target.ts"
import { SENTINEL } from "../format/dialects.ts"
import type { SentinelOptions } from "../options.ts"
import { askServer, type Deployment, firstAnswer, type Locate } from "./Deployment.ts"

const SENTINEL_PORT = 26_379
/** A primary that has been replaced may go on taking writes, so only a poll can show the change. */
const POLL_MILLIS = 1000
/** How long a poll waits for the Sentinels that are slow to answer. */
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
  const signIn = primary && { username: primary.username ?? "", password: reveal(primary.password ?? "") }
  return {
    dialect: SENTINEL,
    access: { ...access, ...signIn },
    pollMillis: POLL_MILLIS,
    makeLocate: (driver) => makeLocate(driver, sentinels, { ...access, database: 0 }, name)
  }
})

// The driver's Sentinel client blocks the process for tens of milliseconds when it is made, and believes the first
// Sentinel that answers. So it is used to find a primary, and a plain connection to each Sentinel tells when to look.
const makeLocate = Effect.fnUntraced(function* (
  driver: Driver,
  sentinels: ReadonlyArray<Endpoint>,
  access: Access,
  name: string
): Effect.fn.Return<Locate, never, Scope.Scope> {
  const watches = sentinels.map((endpoint) => ({
    endpoint,
    connection: new Connection({
      create: () => driver.createClient(endpoint, access),
      timeoutMillis: driver.timeoutMillis,
      describe: (cause) => describeAt(endpoint, access, cause),
      prepare: async () => {},
      probe: (client) => client.ping(),
      onChange: () => {}
    })
  }))
  yield* Effect.addFinalizer(() => Effect.sync(() => watches.forEach(({ connection }) => connection.close())))
  for (const { connection } of watches) connection.open()

  /**
   * Returns the Sentinels that answered in time, by the address of the primary that they name. Fails if none names a
   * primary, and one is down or has refused.
   */
  const poll = Effect.gen(function* () {
    const votes = new Map<string, Array<Endpoint>>()
    let refusal: BrokerError | undefined
    const answers = watches.map(async ({ endpoint, connection: { client } }) => {
      if (client === undefined) return
      try {
        const reply = await client.sendCommand<Array<string> | null>(["SENTINEL", "GET-MASTER-ADDR-BY-NAME", name])
        if (reply === null) throw new Error("No such primary")
        const named = addressOf({ host: reply[0], port: Number(reply[1]) })
        votes.set(named, [...(votes.get(named) ?? []), endpoint])
      } catch (cause) {
        refusal = unavailable(describeAt(endpoint, access, withRemedy(textOf(cause), name)))
      }
    })
    yield* Effect.timeoutOption(
      Effect.promise(() => Promise.all(answers)),
      VOTE_MILLIS
    )
    const failure = refusal ?? watches.find(({ connection }) => connection.failure)?.connection.failure
    return votes.size === 0 && failure !== undefined ? yield* failure : votes
  })

  const find = (among: ReadonlyArray<Endpoint>) =>
    Effect.map(
      firstAnswer(among, (endpoint) => askPrimary(driver, endpoint, access, name)),
      (primary) => [primary]
    )

  /** The address of each primary that this node has been on. */
  const used = new Set<string>()

  // The node moves if most of the Sentinels that it reaches name another primary. A Sentinel that is cut off keeps naming
  // the old primary, and a node that went back there would deliver its events a second time. So going back takes most of
  // all the Sentinels, as a failover does.
  return Effect.fnUntraced(function* ([current]) {
    if (current === undefined) return yield* find(sentinels)
    used.add(addressOf(current))
    const votes = yield* poll
    votes.delete(addressOf(current))
    const reachable = watches.filter(({ connection }) => connection.failure === undefined).length
    for (const [address, voters] of votes) {
      if (2 * voters.length > (used.has(address) ? sentinels.length : reachable)) return yield* find(voters)
    }
    return [current]
  })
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
