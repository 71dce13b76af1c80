// Checks that the server behind a connection can hold a hub. Each error names the cause and the remedy.
import type { Client } from "./Connection.ts"
import type { Dialect } from "../format/dialects.ts"
import type { KeyNames } from "../format/KeyNames.ts"
import { firstDenied } from "../format/scripts.ts"
import { CLUSTER_SLOTS } from "../topology/slots.ts"
import { textOf } from "./target.ts"

/** How many keys are tried on a cluster, to see whether this node serves them. */
const SAMPLE_KEYS = 32
const USE_PRIMARY = "Give the address of the primary, or one that follows it"
const PART_OF_CLUSTER =
  "it is one node of a Redis Cluster, and does not serve every key. Use a Redis that is not a cluster, or RedisHub.layerCluster"

/** The commands that the hub runs on keys, with a valid list of further arguments for each. */
const KEY_COMMANDS = [
  "HMGET f",
  "HSET f v",
  "HINCRBY f 1",
  "HGET f",
  "HGETALL",
  "HVALS",
  "HLEN",
  "HEXISTS f",
  "HDEL f",
  "GET",
  "SET v",
  "DEL",
  "PEXPIRE 1",
  "PTTL",
  "XADD * f v",
  "XRANGE - +",
  "XTRIM MINID 1",
  "ZADD 1 m",
  "ZRANGE 0 1",
  "ZREMRANGEBYSCORE 0 1"
]

/** The log of commands between nodes. Every node uses it whatever its topics are, so permissions are tested on it. */
const CONTROL_LOG = { topic: "rpc", key: "orders" }

const fieldOf = (info: string, name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, "m").exec(info)?.[1]

const info = (client: Client, section: string): Promise<string> => client.sendCommand<string>(["INFO", section])

export interface Primary {
  /** Names one life of a server process. A restart begins a new run, which may have lost recent writes. */
  readonly runId: string
  /** Names one stretch of that run as a primary. Only within a tenure is no write lost. */
  readonly tenure: string
  readonly isCluster: boolean
}

/** Says which server this is. Rejects unless it is a primary of Redis 7.0 or later. */
export const identifyPrimary = async (client: Client): Promise<Primary> => {
  const [server, replication] = await Promise.all([info(client, "server"), info(client, "replication")])
  // Valkey calls it server_mode.
  const mode = fieldOf(server, "(?:redis|server)_mode")
  if (mode === "sentinel")
    throw new Error(`it is a Sentinel, which holds no data. ${USE_PRIMARY}, or use RedisHub.layerSentinel`)
  const version = fieldOf(server, "redis_version") ?? "7"
  if (Number.parseInt(version) < 7) throw new Error(`it is version ${version}, and weft needs 7.0 or later`)
  if (fieldOf(replication, "role") === "slave") throw new Error(`it is a replica, and a hub must write. ${USE_PRIMARY}`)
  const runId = fieldOf(server, "run_id")
  if (runId === undefined) throw new Error("its INFO has no run_id, without which a rollback could not be noticed")
  const tenure = `${runId} ${fieldOf(replication, "master_replid2")} ${fieldOf(replication, "second_repl_offset")}`
  return { runId, tenure, isCluster: mode === "cluster" }
}

/** Rejects unless this node of a cluster serves every slot, as a hub that knows of no other node needs. */
export const checkSlots = async (client: Client, names: KeyNames): Promise<void> => {
  // The user may not be allowed to run CLUSTER INFO. The sample of keys below then has to do.
  const cluster = await client.sendCommand<string>(["CLUSTER", "INFO"]).catch(() => "")
  const shards = Number(fieldOf(cluster, "cluster_size"))
  const slots = Number(fieldOf(cluster, "cluster_slots_assigned"))
  if (shards > 1 || slots < CLUSTER_SLOTS) throw new Error(PART_OF_CLUSTER)
  const keys = Array.from({ length: SAMPLE_KEYS }, (_, n) => names.key({ ...CONTROL_LOG, key: `${n}` }, "head"))
  await Promise.all(keys.map((key) => client.sendCommand(["PTTL", key]))).catch((cause: unknown) => {
    throw textOf(cause).startsWith("MOVED") ? new Error(PART_OF_CLUSTER) : cause
  })
}

/** Rejects with NOPERM if the user may not run a command that the hub needs. It writes nothing. */
export const checkRights = async (client: Client, names: KeyNames, dialect: Dialect): Promise<void> => {
  const [key, channel] = [names.key(CONTROL_LOG, "head"), names.channel("events", CONTROL_LOG)]
  const commands = [
    ...KEY_COMMANDS.map((text) => text.split(" ")).map(([name, ...rest]) => [name, key, ...rest]),
    [dialect.publish, channel, ""],
    [dialect.subscribe, channel],
    ["TIME"]
  ]
  const denied = await client.sendCommand<number>(["EVALSHA", firstDenied.sha, "0", JSON.stringify(commands)])
  if (denied > 0) throw new Error(`NOPERM this user may not run ${commands[denied - 1].slice(0, 2).join(" on ")}`)
}

/** Adds a remedy to Redis's error for a missing permission. */
export const withRightsRemedy = (text: string, names: KeyNames, dialect: Dialect): string =>
  text.startsWith("NOPERM")
    ? `${text}. Grant ~${names.prefix}:* &${names.prefix}:* +@connection +@scripting +@pubsub +@read +@write +info +time${dialect.isSharded ? " +cluster|slots +cluster|nodes" : ""}, or set a prefix that the user may use`
    : text

/** Returns the policy by which Redis evicts keys, given its `INFO memory`. Undefined if it never does. */
export const evictionPolicy = (memory: string): string | undefined => {
  const policy = fieldOf(memory, "maxmemory_policy")
  return Number(fieldOf(memory, "maxmemory")) > 0 && policy !== "noeviction" ? policy : undefined
}
