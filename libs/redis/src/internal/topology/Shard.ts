// A node's two connections to one primary: one for commands, and one for pub/sub. Outside a cluster there is one shard.
import type { BrokerError } from "weft/hub"
import { type Client, Connection } from "../connection/Connection.ts"
import type { Driver } from "../connection/Driver.ts"
import { checkRights, checkSlots, identifyPrimary, withRightsRemedy } from "../connection/serverChecks.ts"
import { type Access, addressOf, describeAt, type Endpoint, textOf } from "../connection/target.ts"
import type { Dialect } from "../format/dialects.ts"
import type { KeyNames } from "../format/KeyNames.ts"
import { firstDenied, type Scripts } from "../format/scripts.ts"

export type Role = "command" | "subscriber"

/** What all the shards of a node share. */
export interface ShardOptions {
  readonly driver: Driver
  readonly access: Access
  readonly dialect: Dialect
  readonly names: KeyNames
  readonly scripts: Scripts
  /** Called with a failure when an attempt or a connection fails, and with none when it has come up. */
  readonly onChange: (shard: Shard, role: Role, failure?: BrokerError) => void
  /** Called when the server ends a subscription, because the channel's slot has left it. */
  readonly onChannelMoved: (shard: Shard, channel: string) => void
}

export class Shard {
  readonly endpoint: Endpoint
  readonly address: string
  readonly commands: Connection
  readonly subscriber: Connection
  /** The run and the tenure of the server that the latest command connection reached. */
  runId = ""
  tenure = ""
  /**
   * Channels whose slot has left this shard, while the driver has not reported the end of their subscription. It takes
   * that notice for a reply if one is due, and is then wrong about what it is subscribed to.
   */
  readonly unconfirmedMoves = new Set<string>()
  private subscriberRunId = ""
  private readonly options: ShardOptions

  constructor(endpoint: Endpoint, options: ShardOptions) {
    const { driver, access } = options
    this.endpoint = endpoint
    this.address = addressOf(endpoint)
    this.options = options
    const shared = { timeoutMillis: driver.timeoutMillis, describe: (cause: unknown) => this.describe(cause) }
    const create = () => driver.createClient(endpoint, access)
    this.commands = new Connection({
      ...shared,
      create,
      prepare: (client) => this.prepareCommands(client),
      probe: (client) => this.probeCommands(client),
      onChange: (failure) => this.changed("command", this.subscriber, failure)
    })
    this.subscriber = new Connection({
      ...shared,
      create,
      prepare: (client) => this.prepareSubscriber(client),
      probe: (client) => this.probeSubscriber(client),
      onChange: (failure) => this.changed("subscriber", this.commands, failure)
    })
  }

  get isUp(): boolean {
    return this.commands.client !== undefined && this.subscriber.client !== undefined
  }

  open(): void {
    this.commands.open()
    this.subscriber.open()
  }

  close(): void {
    this.subscriber.close()
    this.commands.close()
  }

  /** Describes a failure in words that are safe to log. */
  describe(cause: unknown): string {
    const { access, names, dialect } = this.options
    return describeAt(this.endpoint, access, withRightsRemedy(textOf(cause), names, dialect))
  }

  private async prepareCommands(client: Client): Promise<void> {
    const { scripts, names, dialect } = this.options
    const { runId, tenure, isCluster } = await identifyPrimary(client)
    const all = [firstDenied, ...Object.values(scripts)]
    await Promise.all(all.map(({ source }) => client.sendCommand(["SCRIPT", "LOAD", source])))
    await checkRights(client, names, dialect)
    if (isCluster && !dialect.isSharded) await checkSlots(client, names)
    this.runId = runId
    this.tenure = tenure
  }

  // Behind a proxy, the server can change while the connection stays open. A primary can also become a replica.
  private async probeCommands(client: Client): Promise<void> {
    if ((await identifyPrimary(client)).runId !== this.runId) throw new Error("another server has taken its place")
  }

  private async prepareSubscriber(client: Client): Promise<void> {
    this.subscriberRunId = (await identifyPrimary(client)).runId
    this.unconfirmedMoves.clear()
    client.on("sharded-channel-moved", (channel: string) => this.options.onChannelMoved(this, channel))
  }

  private async probeSubscriber(client: Client): Promise<void> {
    const overdue = Array.from(this.unconfirmedMoves)
    await client.ping()
    if (overdue.some((channel) => this.unconfirmedMoves.has(channel))) throw new Error(LOST_TRACK)
  }

  private changed(role: Role, other: Connection, failure?: BrokerError): void {
    this.options.onChange(this, role, failure)
    // After a failover behind one address, a connection can remain on the old primary. If the two reach different
    // servers, the newer connection is right, and the older one is replaced.
    if (this.isUp && this.runId !== this.subscriberRunId) {
      other.reconnect(
        other.client!,
        new Error("the address leads to another server than the one this connection is on")
      )
    }
  }
}

export const LOST_TRACK = "a slot moved, and the driver lost track of its subscriptions"
