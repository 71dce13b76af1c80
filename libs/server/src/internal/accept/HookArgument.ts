// The second argument of a `handshake` hook, for a client that came over HTTP.
import type { Duplex } from "node:stream"
import type { Draft, Params, Pending } from "../route/Endpoint.ts"
import { certificateOf } from "./address.ts"

/**
 * Node caches a peer's address and certificate on the socket once they are read, which costs memory, so they are looked
 * up only on demand.
 */
export class HookArgument implements Pending {
  readonly params: Params
  readonly response: Draft
  readonly #socket: Duplex
  readonly #address: () => string | undefined

  constructor(socket: Duplex, address: () => string | undefined, params: Params, response: Draft) {
    this.params = params
    this.response = response
    this.#socket = socket
    this.#address = address
  }

  get remoteAddress(): string | undefined {
    return this.#address()
  }

  get certificate(): Pending["certificate"] {
    return certificateOf(this.#socket)
  }
}
