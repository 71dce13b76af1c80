// Finds the primary of each slot of a Redis Cluster, with the driver's cluster client.
import * as Effect from "effect/Effect"
import type { BrokerError } from "weft/hub"
import { type Driver, REUSE_CLASS } from "../connection/Driver.ts"
import {
  type Access,
  addressOf,
  describeAt,
  type Endpoint,
  parseUrls,
  textOf,
  unavailable
} from "../connection/target.ts"
import { CLUSTER } from "../format/dialects.ts"
import type { ClusterOptions } from "../options.ts"
import { askServer, type Deployment, firstAnswer, type Layout, type Locate } from "./Deployment.ts"
import { CLUSTER_SLOTS } from "./slots.ts"

/** A redirect or a lost connection points to nearly every change, so polls are rare. */
const POLL_MILLIS = 5000
/** How many of the known primaries are asked before the servers in `urls`. */
const ASKED_PRIMARIES = 3
const BEHIND =
  "it has not heard of the cluster's last failover. If the promoted server is gone for good, remove it with CLUSTER FORGET"

/** What one server says of the cluster. */
interface View {
  readonly layout: Layout
  /** The ids of the primaries in the layout. */
  readonly primaries: ReadonlyArray<string>
  /** Each server by its id. */
  readonly servers: ReadonlyMap<string, ServerState>
}

interface ServerState {
  /** A failover gives the shard a higher one. A replica is listed with its primary's. */
  readonly configEpoch: number
  readonly isReplica: boolean
  readonly hasSlots: boolean
  /** Whether this is the server that was asked. */
  readonly isSelf: boolean
}

export const cluster = Effect.fnUntraced(function* (
  options: ClusterOptions
): Effect.fn.Return<Deployment, BrokerError> {
  const { endpoints: seeds, access } = yield* parseUrls(options.urls)
  if (access.database !== 0) {
    return yield* unavailable("a Redis Cluster is used with database 0. Remove it from the URLs, and set a prefix")
  }
  // Each lookup starts at another primary, since one that is cut off from the rest keeps giving an old layout.
  let lookups = 0
  let inUse: View | undefined
  const askCurrent = (driver: Driver, endpoint: Endpoint) =>
    Effect.flatMap(askView(driver, endpoint, access), (view) =>
      inUse !== undefined && isBehind(view, inUse)
        ? unavailable(describeAt(endpoint, access, BEHIND))
        : Effect.succeed(view)
    )
  const locateWith =
    (driver: Driver): Locate =>
    (known) =>
      Effect.suspend(() => {
        const first = lookups++
        const primaries = known.slice(0, ASKED_PRIMARIES).map((_, index) => known[(first + index) % known.length])
        const candidates = [...primaries, ...seeds]
        const distinct = new Map(candidates.map((endpoint) => [addressOf(endpoint), endpoint]))
        const answer = firstAnswer(Array.from(distinct.values()), (endpoint) => askCurrent(driver, endpoint))
        return Effect.map(answer, (view) => (inUse = view).layout)
      })
  return {
    dialect: CLUSTER,
    access,
    pollMillis: POLL_MILLIS,
    makeLocate: (driver) => Effect.succeed(locateWith(driver))
  }
})

/**
 * Whether a view is from before a failover. A server that is cut off keeps naming the old primary, and a node that went
 * back there would deliver its events a second time.
 */
const isBehind = ({ primaries, servers }: View, inUse: View): boolean =>
  // The layout is read before the servers are, and a failover can come between the two.
  primaries.some((id) => !servers.get(id)?.hasSlots) ||
  inUse.primaries.some((id) => {
    const [listed, known] = [servers.get(id), inUse.servers.get(id)]
    return listed?.isReplica && !listed.isSelf && listed.configEpoch < (known?.configEpoch ?? 0)
  })

/** Reads the reply to CLUSTER NODES. */
const parseServers = (reply: string): View["servers"] =>
  new Map(
    reply
      .trim()
      .split("\n")
      .map((line) => {
        const [id, , flags, , , , configEpoch, , ...slots] = line.trim().split(" ")
        const [isReplica, isSelf] = [flags.includes("slave"), flags.includes("myself")]
        return [id, { configEpoch: Number(configEpoch), isReplica, hasSlots: slots.length > 0, isSelf }]
      })
  )

const askView = (driver: Driver, asked: Endpoint, access: Access): Effect.Effect<View, BrokerError> =>
  askServer(driver, asked, access, async (options) => {
    const { socket, RESP, username, password } = options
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
    const layout = Array.from({ length: CLUSTER_SLOTS }, (_, slot) => endpoints.get(slots[slot]?.master))
    // The cluster client does not give the config epochs.
    const plain = driver.redis.createClient({ ...options, ...REUSE_CLASS }).on("error", () => {})
    await plain.connect()
    const reply = await plain
      .sendCommand<string>(["CLUSTER", "NODES"])
      .catch((cause: unknown) => Promise.reject(new Error(withRemedy(textOf(cause)))))
      .finally(() => plain.isOpen && plain.destroy())
    return { layout, primaries: masters.map(({ id }) => id), servers: parseServers(reply) }
  })

const withRemedy = (text: string): string => {
  if (/cluster support disabled|unknown command .cluster/i.test(text)) {
    return "it is not part of a Redis Cluster. Use RedisHub.layer for a single server, or layerSentinel for a Sentinel"
  }
  return text.startsWith("NOPERM") ? `${text}. Grant +cluster|slots +cluster|nodes` : text
}
