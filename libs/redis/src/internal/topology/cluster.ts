// Finds the primary of each slot of a Redis Cluster, with the driver's cluster client.
import * as Effect from "effect/Effect"
import type { BrokerError } from "weft/hub"
import { type Driver, REUSE_CLASS } from "../connection/Driver.ts"
import { type Access, addressOf, type Endpoint, parseUrls, textOf, unavailable } from "../connection/target.ts"
import { CLUSTER } from "../format/dialects.ts"
import type { ClusterOptions } from "../options.ts"
import { askServer, type Deployment, firstAnswer, type Layout, type Locate } from "./Deployment.ts"
import { CLUSTER_SLOTS } from "./slots.ts"

/** A redirect or a lost connection points to nearly every change, so polls are rare. */
const POLL_MILLIS = 5000
/** How many of the known primaries are asked before the servers in `urls`. */
const ASKED_PRIMARIES = 3

export const cluster = Effect.fnUntraced(function* (
  options: ClusterOptions
): Effect.fn.Return<Deployment, BrokerError> {
  const { endpoints: seeds, access } = yield* parseUrls(options.urls)
  if (access.database !== 0) {
    return yield* unavailable("a Redis Cluster is used with database 0. Remove it from the URLs, and set a prefix")
  }
  // Each lookup starts at another primary, since one that is cut off from the rest keeps giving an old layout.
  let lookups = 0
  const locateWith =
    (driver: Driver): Locate =>
    (known) =>
      Effect.suspend(() => {
        const first = lookups++
        const primaries = known.slice(0, ASKED_PRIMARIES).map((_, index) => known[(first + index) % known.length])
        const candidates = [...primaries, ...seeds]
        const distinct = new Map(candidates.map((endpoint) => [addressOf(endpoint), endpoint]))
        return firstAnswer(Array.from(distinct.values()), (endpoint) => askLayout(driver, endpoint, access))
      })
  return {
    dialect: CLUSTER,
    access,
    pollMillis: POLL_MILLIS,
    makeLocate: (driver) => Effect.succeed(locateWith(driver))
  }
})

const askLayout = (driver: Driver, asked: Endpoint, access: Access): Effect.Effect<Layout, BrokerError> =>
  askServer(driver, asked, access, async ({ socket, RESP, username, password }) => {
    const client = driver.redis.createCluster({
      rootNodes: [{ socket }],
      defaults: { ...(username && { username }), ...(password && { password }) },
      RESP,
      minimizeConnections: true,
      ...REUSE_CLASS
    })
    // The rejection only says that no server answered. The reason comes as an event.
    let reason: unknown
    client.on("error", (cause: unknown) => (reason ??= cause))
    await client.connect().catch((cause: unknown) => Promise.reject(new Error(withRemedy(textOf(reason ?? cause)))))
    const { slots, masters } = client
    client.destroy()
    if (masters.length === 0) throw new Error("its cluster has no slots yet. Create it with redis-cli --cluster create")
    // A server that does not know its own address gives none, which means the one that it was asked at.
    const endpoints = new Map(masters.map((each) => [each, { host: each.host || asked.host, port: each.port }]))
    return Array.from({ length: CLUSTER_SLOTS }, (_, slot) => endpoints.get(slots[slot]?.master))
  })

const withRemedy = (text: string): string => {
  if (/cluster support disabled|unknown command .cluster/i.test(text)) {
    return "it is not part of a Redis Cluster. Use RedisHub.layer for a single server, or layerSentinel for a Sentinel"
  }
  return text.startsWith("NOPERM") ? `${text}. Grant +cluster|slots` : text
}
