// A Sentinel set and a Redis Cluster of the test's own, and the faults that can strike them.
//
// Neither fails over by itself until a test kills a primary, since on a busy machine a healthy one can be slow to answer.
import { setTimeout as sleep } from "node:timers/promises"
import { freePort } from "../../scripts/freePort.ts"
import { Redis, type RedisProgram, type Skip } from "./redis.ts"

const SLOTS = 16_384
/** How long a primary may be silent before it is replaced: normally, and after a test has killed one. */
const [PATIENT, IMPATIENT] = ["600000", "1000"]
const REPLICATION = ["--masterauth", "kept-out-of-logs", "--repl-diskless-sync-delay", "0"]

/** Waits until `check` resolves to something truthy. A rejection counts as not yet. */
const until = async <A>(what: string, check: () => Promise<A | undefined | false>): Promise<A> => {
  let cause: unknown
  for (const dueAt = performance.now() + 100_000; performance.now() < dueAt; await sleep(25)) {
    const result = await check().catch((error: unknown) => void (cause = error))
    if (result) return result
  }
  throw new Error(`Gave up waiting until ${what}.`, { cause })
}

const all = async <A>(items: ReadonlyArray<A>, check: (item: A) => Promise<unknown>): Promise<boolean> =>
  (await Promise.all(items.map(check))).every(Boolean)

const follows = async (replica: Redis, primary: Redis): Promise<boolean> =>
  (await replica.info("master_port")) === `${primary.port}` && (await replica.info("master_link_status")) === "up"

/** Waits until a replica has all that its primary has now. */
export const replicated = async (primary: Redis, replica: Redis): Promise<void> => {
  const offset = Number(await primary.info("master_repl_offset"))
  await until(
    "the replica has caught up",
    async () => (await follows(replica, primary)) && Number(await replica.info("slave_repl_offset")) >= offset
  )
}

/** Keeps a replica from getting any more of its primary's writes, until the returned function is called. */
export const holdBack = async (primary: Redis, replica: Redis): Promise<() => Promise<unknown>> => {
  await replicated(primary, replica)
  await replica.command("CONFIG", "SET", "masterauth", "wrong")
  await primary.command("CLIENT", "KILL", "TYPE", "replica")
  return () => replica.command("CONFIG", "SET", "masterauth", replica.password)
}

abstract class RedisSet {
  /** Every process, running or not. */
  readonly servers: Array<Redis> = []

  async remove(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.remove()))
  }

  protected async add(context: Skip, flags: ReadonlyArray<string>, program?: RedisProgram): Promise<Redis> {
    const server = await Redis.make(context, flags, program)
    this.servers.push(server)
    return server
  }

  protected async orRemove(start: Promise<void>): Promise<this> {
    await start.catch((error: unknown) => this.remove().then(() => Promise.reject(error)))
    return this
  }
}

/** A primary, a replica and three Sentinels, all with one password. */
export class SentinelSet extends RedisSet {
  readonly name = "hub"
  readonly sentinels: Array<Redis> = []
  /** These two change places in each failover. */
  primary!: Redis
  replica!: Redis

  /** The caller removes it. */
  static make(context: Skip, program?: RedisProgram): Promise<SentinelSet> {
    const set = new SentinelSet()
    return set.orRemove(set.start(context, program))
  }

  /** The URLs of the Sentinels. */
  get urls(): Array<string> {
    return this.sentinels.map((sentinel) => sentinel.url())
  }

  /**
   * Has a Sentinel promote the replica while the primary runs on. That takes writes until it is made a replica, which
   * this waits for.
   */
  async failOver(): Promise<void> {
    // A Sentinel can give a failover up, and refuses another while one is under way.
    await until("the replica is promoted", async () => {
      if ((await this.replica.info("role")) === "master") return true
      await this.sentinels[0].command("SENTINEL", "FAILOVER", this.name)
    })
    await this.promoted()
    await this.revive()
  }

  /** Kills the primary, and waits until the Sentinels have replaced it. Call `revive` before the next fault. */
  async killPrimary(): Promise<void> {
    await this.primary.kill()
    await this.setPatience(IMPATIENT)
    await this.promoted()
    await this.setPatience(PATIENT)
  }

  /** Starts the killed server again, and waits until it is a replica that the Sentinels could promote. */
  async revive(): Promise<void> {
    const { primary, replica } = this
    await replica.start()
    await replica.command("CONFIG", "SET", "masterauth", replica.password)
    await replica.command("REPLICAOF", "127.0.0.1", `${primary.port}`)
    await replicated(primary, replica)
    await this.untilSentinels("know the replica", async (sentinel) => {
      const replicas = await sentinel.command<Array<Array<string>>>("SENTINEL", "REPLICAS", this.name)
      return replicas.some((fields) => /flags slave .*master-link-status ok/.test(fields.join(" ")))
    })
  }

  private async start(context: Skip, program?: RedisProgram): Promise<void> {
    this.primary = await this.add(context, REPLICATION, program)
    this.replica = await this.add(context, REPLICATION, program)
    await this.replica.command("REPLICAOF", "127.0.0.1", `${this.primary.port}`)
    for (let count = 0; count < 3; count++) {
      const sentinel = await this.add(context, ["--sentinel"], program)
      this.sentinels.push(sentinel)
      // By default, Sentinels take seconds to learn of each other, and stop acting for 30 after a short stall.
      await sentinel.command(
        "SENTINEL",
        "DEBUG",
        "INFO-PERIOD",
        "300",
        "PUBLISH-PERIOD",
        "300",
        "TILT-TRIGGER",
        PATIENT
      )
      await sentinel.command("SENTINEL", "MONITOR", this.name, "127.0.0.1", `${this.primary.port}`, "2")
      const settings = ["auth-pass", sentinel.password, "failover-timeout", "3000", "down-after-milliseconds", PATIENT]
      await sentinel.command("SENTINEL", "SET", this.name, ...settings)
    }
    await this.revive()
    await this.untilSentinels(
      "know each other",
      async (sentinel) => (await sentinel.command<Array<unknown>>("SENTINEL", "SENTINELS", this.name)).length === 2
    )
  }

  private async promoted(): Promise<void> {
    await this.untilSentinels("name the replica", async (sentinel) => {
      const fields = await sentinel.command<Array<string>>("SENTINEL", "MASTER", this.name)
      return fields[fields.indexOf("port") + 1] === `${this.replica.port}`
    })
    ;[this.primary, this.replica] = [this.replica, this.primary]
  }

  private setPatience(millis: string): Promise<unknown> {
    return this.untilSentinels("take a setting", (sentinel) =>
      sentinel.command("SENTINEL", "SET", this.name, "down-after-milliseconds", millis)
    )
  }

  private untilSentinels(what: string, check: (sentinel: Redis) => Promise<unknown>): Promise<unknown> {
    const running = this.sentinels.filter(({ isRunning }) => isRunning)
    return until(`the Sentinels ${what}`, () => all(running, check))
  }
}

export interface ClusterShard {
  /** These two change places in each failover. */
  primary: Redis
  replica: Redis | undefined
}

export interface ClusterSetup {
  /** Default 3. */
  readonly shards?: number
  /** Whether each shard has a replica. Default true. */
  readonly replicas?: boolean
  readonly program?: RedisProgram
  /** More for each server's command line. */
  readonly extra?: ReadonlyArray<string>
}

/** A Redis Cluster whose shards start with equal shares of the slots. */
export class RedisCluster extends RedisSet {
  readonly shards: Array<ClusterShard> = []
  private readonly ids = new Map<Redis, string>()
  private readonly busPorts = new Map<Redis, string>()
  /** The shard of each slot. */
  private readonly owners: Array<ClusterShard> = []

  /** The caller removes it. */
  static make(context: Skip, setup: ClusterSetup = {}): Promise<RedisCluster> {
    const cluster = new RedisCluster()
    return cluster.orRemove(cluster.start(context, setup))
  }

  /** The URLs of all its servers. */
  get urls(): Array<string> {
    return this.servers.map((server) => server.url())
  }

  /** The slot of a key or channel. That of a topic's key is the slot of `{TOPIC.KEY}`. */
  slotOf(name: string): Promise<number> {
    return this.running[0].command<number>("CLUSTER", "KEYSLOT", name)
  }

  async shardOf(name: string): Promise<ClusterShard> {
    return this.owners[await this.slotOf(name)]
  }

  /**
   * Promotes a shard's replica while its primary runs on, and waits until that is a replica. A takeover does not wait
   * for the replica to catch up, so it can lose writes.
   */
  async failOver(shard: ClusterShard, how: "orderly" | "takeover" = "orderly"): Promise<void> {
    const replica = shard.replica!
    const epochOf = async (server: Redis) =>
      Number(/cluster_my_epoch:(\d+)/.exec(await server.command<string>("CLUSTER", "INFO"))![1])
    const oldEpoch = await epochOf(shard.primary)
    // An orderly failover is given up after five seconds, and is then asked for again. A server holds a new election only
    // some node timeouts after its last, so those are shortened for the later attempts. Until then it may reuse the last
    // one's votes, and is promoted in an old epoch for a moment.
    let askedAt = -Infinity
    await until("the replica is promoted", async () => {
      if ((await replica.info("role")) === "master" && (await epochOf(replica)) > oldEpoch) return true
      if (performance.now() - askedAt < 6000) return false
      if (askedAt > -Infinity) await this.setPatience(IMPATIENT)
      await replica.command("CLUSTER", "FAILOVER", ...(how === "takeover" ? ["TAKEOVER"] : []))
      askedAt = performance.now()
    })
    await this.setPatience(PATIENT)
    ;[shard.primary, shard.replica] = [replica, shard.primary]
    await this.settled()
  }

  /**
   * Kills a shard's primary. If it has a replica, this waits until the cluster has promoted that. Call `revive` before
   * the shard's next fault.
   */
  async killShard(shard: ClusterShard): Promise<void> {
    const { primary, replica } = shard
    await primary.kill()
    if (replica === undefined) return
    await replica.command("CONFIG", "SET", "cluster-replica-no-failover", "no")
    await this.setPatience(IMPATIENT)
    await until("the replica is promoted", async () => (await replica.info("role")) === "master")
    await replica.command("CONFIG", "SET", "cluster-replica-no-failover", "yes")
    await this.setPatience(PATIENT)
    ;[shard.primary, shard.replica] = [replica, primary]
    await this.settled()
  }

  /** Starts the killed servers again with no data, and waits until the cluster is whole. */
  async revive(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.start()))
    await this.settled()
  }

  /**
   * Moves the slot of a key or channel to the next shard, in the steps that `redis-cli --cluster reshard` takes.
   * `midway` runs when one of its keys has moved and the others have not.
   */
  async moveSlot(name: string, midway?: () => Promise<unknown>): Promise<void> {
    const slot = await this.slotOf(name)
    const target = this.shards[(this.shards.indexOf(this.owners[slot]) + 1) % this.shards.length]
    const [from, to] = [this.owners[slot].primary, target.primary]
    const setSlot = (on: Redis, state: string, other: Redis) =>
      on.command("CLUSTER", "SETSLOT", `${slot}`, state, this.ids.get(other)!)
    const migrate = async (count: number): Promise<boolean> => {
      const keys = await from.command<Array<string>>("CLUSTER", "GETKEYSINSLOT", `${slot}`, `${count}`)
      if (keys.length === 0) return false
      await from.command("MIGRATE", "127.0.0.1", `${to.port}`, "", "0", "60000", "AUTH", to.password, "KEYS", ...keys)
      return true
    }
    await setSlot(to, "IMPORTING", from)
    await setSlot(from, "MIGRATING", to)
    await migrate(1)
    await midway?.()
    while (await migrate(100));
    const others = this.shards.map(({ primary }) => primary).filter((other) => other !== to && other !== from)
    for (const primary of [to, from, ...others]) await setSlot(primary, "NODE", to)
    this.owners[slot] = target
    await this.settled()
  }

  private get running(): Array<Redis> {
    return this.servers.filter(({ isRunning }) => isRunning)
  }

  private async start(
    context: Skip,
    { shards = 3, replicas = true, program, extra = [] }: ClusterSetup
  ): Promise<void> {
    const addServer = async (): Promise<Redis> => {
      const bus = `${await freePort()}`
      const flags = ["--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-node-timeout", PATIENT]
      const stays = ["--cluster-replica-validity-factor", "0", "--cluster-allow-replica-migration", "no"]
      const server = await this.add(
        context,
        [...flags, ...stays, "--cluster-replica-no-failover", "yes", ...REPLICATION, ...extra],
        program
      )
      await server.command("CLUSTER", "SET-CONFIG-EPOCH", `${this.servers.length}`)
      this.busPorts.set(server, bus)
      this.ids.set(server, await server.command<string>("CLUSTER", "MYID"))
      return server
    }
    for (let index = 0; index < shards; index++) {
      const shard = { primary: await addServer(), replica: replicas ? await addServer() : undefined }
      const [first, end] = [this.owners.length, Math.round(((index + 1) * SLOTS) / shards)]
      await shard.primary.command("CLUSTER", "ADDSLOTSRANGE", `${first}`, `${end - 1}`)
      while (this.owners.length < end) this.owners.push(shard)
      this.shards.push(shard)
    }
    await this.introduce()
    for (const { primary, replica } of this.shards) {
      if (replica)
        await until("a replica is taken", () => replica.command("CLUSTER", "REPLICATE", this.ids.get(primary)!))
    }
    await this.settled()
  }

  /** Waits until every running server agrees with `owners`, and every running replica follows its primary. */
  private async settled(): Promise<void> {
    type Range = [first: number, last: number, primary: [host: string, port: number]]
    const replicas = this.shards.filter(({ replica }) => replica?.isRunning)
    let introducedAt = -Infinity
    await until("the cluster agrees", async () => {
      if (performance.now() - introducedAt > 1000) {
        await this.introduce()
        introducedAt = performance.now()
      }
      return all(this.running, async (server) => {
        const ranges = await server.command<Array<Range>>("CLUSTER", "SLOTS")
        const nodes = await server.command<string>("CLUSTER", "NODES")
        const isRight = ([first, last, [, port]]: Range) =>
          this.owners.slice(first, last + 1).every(({ primary }) => primary.port === port)
        const isListed = ({ primary, replica }: ClusterShard) =>
          new RegExp(`^${this.ids.get(replica!)} .*slave\\S* ${this.ids.get(primary)}`, "m").test(nodes)
        const isUp = (await server.command<string>("CLUSTER", "INFO")).includes("cluster_state:ok")
        return isUp && ranges.every(isRight) && replicas.every(isListed)
      })
    })
    await until("the replicas follow", () => all(replicas, ({ primary, replica }) => follows(replica!, primary)))
  }

  /** Has each server greet all the others. With so long a timeout, gossip would take many seconds to spread news. */
  private introduce(): Promise<unknown> {
    const { running } = this
    return all(running, (server) =>
      all(running.slice(0, running.indexOf(server)), (other) =>
        server.command("CLUSTER", "MEET", "127.0.0.1", `${other.port}`, this.busPorts.get(other)!)
      )
    )
  }

  private setPatience(millis: string): Promise<unknown> {
    return all(this.running, (server) => server.command("CONFIG", "SET", "cluster-node-timeout", millis))
  }
}
