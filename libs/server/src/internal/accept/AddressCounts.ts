// The counts behind `maxConnectionsPerAddress`.

/** Counts clients by network, which is an IPv4 address or an IPv6 /64. */
export class AddressCounts<Client> {
  private readonly counts = new Map<string, number>()
  private readonly networks = new Map<Client, string>()

  count(network: string): number {
    return this.counts.get(network) ?? 0
  }

  add(client: Client, network: string): void {
    this.networks.set(client, network)
    this.counts.set(network, this.count(network) + 1)
  }

  /** Does nothing for a client that was never added. */
  delete(client: Client): void {
    const network = this.networks.get(client)
    if (network === undefined) return
    this.networks.delete(client)
    if (this.count(network) === 1) this.counts.delete(network)
    else this.counts.set(network, this.count(network) - 1)
  }
}
