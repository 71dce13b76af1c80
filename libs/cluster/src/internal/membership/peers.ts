// Detects other nodes that cannot work in one cluster with this one: a node with the same address, with a very
// different lease, with another secret or CA, or that cannot be reached. To make that possible, each node adds a
// `NodeInfo` to the JSON in its row of effect/cluster's table of runners (its word for nodes). effect/cluster ignores
// fields that it does not know.
import * as Effect from "effect/Effect"
import type * as SqlClient from "effect/sql/SqlClient"
import { randomUUID } from "node:crypto"
import { hostname } from "node:os"
import { monotonicMillis } from "#runtime"
import { answeredWithin } from "./deadline.ts"
import type { Warn } from "../logging.ts"
import type { Security } from "../security/Security.ts"
import { isLoopback, type Settings, RENEWALS_PER_LEASE } from "../settings.ts"
import { cannotConnect, probe } from "./sockets.ts"

interface NodeInfo {
  /** A random id, which is new each time that the node starts. */
  readonly id: string
  /** The name of the node's machine, and the address that the node listens on. */
  readonly place: string
  readonly leaseMillis: number
  /** Set if the node admits only connections that prove a secret or a certificate. */
  readonly refusesPlaintext?: true | undefined
  /** Whether the node proves neither when it connects to others. */
  readonly sendsPlaintext?: boolean
}

/** A node, as its row describes it. */
interface Peer {
  readonly address: string
  readonly host: string
  readonly port: number
  /** Changes each time that the node renews its lease. */
  readonly heartbeat: string
  /** How long ago it last renewed its lease. */
  readonly silentMillis: number
  /** Nodes of the first release have none. */
  readonly info: NodeInfo | undefined
}

/** Each node judges the others by its own lease. Beyond this ratio, one would think the other dead between renewals. */
const MAX_LEASE_RATIO = RENEWALS_PER_LEASE - 1
const MAX_CLOCK_SKEW_MILLIS = 5000

export const makePeers = (sql: SqlClient.SqlClient, settings: Settings, security: Security, warn: Warn) => {
  const table = `${settings.prefix}_runners`
  const ownAddress = `${settings.host}:${settings.port}`
  const ownInfo: NodeInfo = {
    id: randomUUID(),
    place: `${hostname()} ${settings.listenHost}`,
    leaseMillis: settings.leaseMillis,
    refusesPlaintext: security.acceptsPlaintext ? undefined : true,
    sendsPlaintext: security.sendsPlaintext
  }
  /** The nodes that `inspect` has checked. A value is a conflict that has been found, but not yet reported. */
  const checked = new Map<string, { readonly conflict: string; heartbeat?: string } | undefined>()
  let isSkewed = false

  /** Adds this node's info to its row. Run it after each registration, which overwrites the row. */
  const announce = (): Effect.Effect<unknown, unknown> => {
    const statement = `UPDATE ${table} SET runner = (runner::jsonb || $1::text::jsonb)::text WHERE address = $2`
    return sql.unsafe(statement, [JSON.stringify({ weft: ownInfo }), ownAddress])
  }

  /**
   * Fails if this node conflicts with one that is running. A row may have been left by a crash, so a conflict counts
   * only once that node is seen to renew its lease. Run it after this node has bound its port, and before it registers.
   */
  const checkBeforeJoining: Effect.Effect<void, unknown> = Effect.gen(function* () {
    const clock = yield* Effect.clockWith(Effect.succeed)
    // A node that is alive renews its lease within this time, which is two of its intervals.
    const renewalWait = (peer: Peer): number =>
      (2 * (peer.info?.leaseMillis ?? settings.leaseMillis)) / RENEWALS_PER_LEASE
    const check = Effect.fnUntraced(function* (peer: Peer) {
      const isSamePlace = peer.info?.place === ownInfo.place
      // This node holds the port, so the row is from its previous run.
      if (isSamePlace && peer.address === ownAddress) return
      const mayBeElsewhere = !isSamePlace && isLoopback(peer.host) && isLoopback(settings.host)
      // A node that is only out of reach may be back soon, unless its address is of no use from here.
      const findConflict = (found: Peer) => {
        const conflict = conflictWith(found)
        if (conflict !== undefined) return Effect.succeed(conflict)
        const mayBeRefused = !security.sendsPlaintext || found.info?.sendsPlaintext === false
        return mayBeElsewhere || mayBeRefused ? dial(found, mayBeElsewhere) : Effect.undefined
      }
      if ((yield* findConflict(peer)) === undefined) return
      const until = monotonicMillis(clock) + renewalWait(peer) - Math.max(0, peer.silentMillis)
      while (monotonicMillis(clock) < until) {
        yield* Effect.sleep(100)
        const latest = (yield* read()).find(({ address }) => address === peer.address)
        if (latest === undefined) return
        if (latest.heartbeat === peer.heartbeat) continue
        // The first attempt may have met that node while it was restarting.
        const conflict = yield* findConflict(latest)
        return conflict === undefined ? undefined : yield* Effect.fail(new Error(conflict))
      }
    })
    const recent = (yield* read()).filter((peer) => peer.silentMillis < renewalWait(peer))
    yield* Effect.forEach(recent, check, { concurrency: "unbounded", discard: true })
  })

  /** Warns once about each running node that this one conflicts with or cannot reach. Run it periodically. */
  const inspect: Effect.Effect<void, unknown> = Effect.gen(function* () {
    const peers = (yield* read()).filter(({ address, info }) =>
      // This node's own row has no info for a moment after each registration.
      info === undefined ? address !== ownAddress : info.id !== ownInfo.id
    )
    const keyOf = ({ address, info }: Peer): string => `${address} ${info?.id}`
    const present = new Set(peers.map(keyOf))
    for (const key of checked.keys()) if (!present.has(key)) checked.delete(key)
    const check = Effect.fnUntraced(function* (peer: Peer) {
      const key = keyOf(peer)
      if (!checked.has(key)) {
        const conflict = conflictWith(peer) ?? (yield* dial(peer, true))
        checked.set(key, conflict === undefined ? undefined : { conflict })
        return
      }
      const finding = checked.get(key)
      // That node may have crashed, so the conflict counts only if it renews its lease afterwards.
      if (finding === undefined || (finding.heartbeat ??= peer.heartbeat) === peer.heartbeat) return
      checked.set(key, undefined)
      warn("other nodes", finding.conflict)
    })
    yield* Effect.forEach(peers, check, { concurrency: "unbounded", discard: true })
  })

  /** Warns when this machine's clock differs from the database's, which stands in for the other nodes' clocks. */
  const compareClocks: Effect.Effect<void, unknown> = Effect.gen(function* () {
    const clock = yield* Effect.clockWith(Effect.succeed)
    const before = clock.currentTimeMillisUnsafe()
    const [[seconds]] = yield* sql`SELECT extract(epoch FROM clock_timestamp())::float8`.values
    const theirs = Number(seconds) * 1000
    const [ahead, behind] = [before - theirs, theirs - clock.currentTimeMillisUnsafe()]
    const skew = Math.max(ahead, behind)
    if (skew > MAX_CLOCK_SKEW_MILLIS && !isSkewed) {
      warn(
        "clocks",
        `This node's clock is ${Math.round(skew / 1000)} seconds ${ahead > behind ? "ahead of" : "behind"} the database's. Alarms and the expiry of once ids follow the nodes' clocks, so keep them in step.`
      )
    }
    isSkewed = skew > MAX_CLOCK_SKEW_MILLIS
  })

  /** Returns a description of the problem if the node's address or lease conflicts with this node's. */
  const conflictWith = ({ address, info }: Peer): string | undefined => {
    if (address === ownAddress)
      return `Another running node has the address ${address}. Give each node a host and port of its own, at which the others reach it.`
    const [ours, theirs] = [ownInfo.leaseMillis, info?.leaseMillis ?? ownInfo.leaseMillis]
    if (Math.max(ours, theirs) <= MAX_LEASE_RATIO * Math.min(ours, theirs)) return undefined
    return `The node at ${address} has a lease of ${theirs} ms and this one ${ours} ms, so one would take the other for dead. Use one lease, and change it by at most a factor of ${MAX_LEASE_RATIO} in a rolling restart.`
  }

  /** Describes the problem if this node would refuse the other's connections, because one of them has skipped a step. */
  const wouldRefuse = ({ address, info }: Peer): string | undefined => {
    if (info?.sendsPlaintext === true && !security.acceptsPlaintext)
      return `The node at ${address} has plaintext: "send", so this node would refuse its connections. Start this node with plaintext: "accept", and leave that out once no node has "send".`
    if (info?.sendsPlaintext === false && !security.hasProof)
      return `The node at ${address} connects with a secret or a certificate, and this node has neither. Give every node the same secret and tls settings.`
    return undefined
  }

  /** Tries to connect to the node. Describes the problem if either refuses the other, or if `mustReach` and it is away. */
  const dial = (peer: Peer, mustReach: boolean): Effect.Effect<string | undefined> => {
    const { address, host, info } = peer
    const remedy = isLoopback(host)
      ? "A loopback address works only within one machine or container. Set host on every node to an address that the others reach."
      : "Check its host and listenHost, and any firewall between the two."
    const unreachable = `The node at ${address} is running, but cannot be reached from this one. ${remedy}`
    return Effect.match(probe(security, peer, info?.refusesPlaintext === true), {
      onSuccess: () => wouldRefuse(peer),
      onFailure: (error) =>
        error._tag === "HandshakeFailed" ? cannotConnect(peer, error) : mustReach ? unreachable : undefined
    })
  }

  const read = (): Effect.Effect<Array<Peer>, unknown> => {
    const statement = `SELECT address, runner, extract(epoch FROM last_heartbeat)::text,
      extract(epoch FROM now() - last_heartbeat)::float8 FROM ${table}`
    return Effect.map(answeredWithin(sql.unsafe(statement).values, settings.timeoutMillis), (rows) =>
      rows.map(([address, runner, heartbeat, seconds]) => {
        const json = JSON.parse(String(runner)) as { address: { host: string; port: number }; weft?: NodeInfo }
        const { host, port } = json.address
        const silentMillis = Number(seconds) * 1000
        return { address: String(address), host, port, heartbeat: String(heartbeat), silentMillis, info: json.weft }
      })
    )
  }

  return { announce, checkBeforeJoining, inspect, compareClocks }
}
