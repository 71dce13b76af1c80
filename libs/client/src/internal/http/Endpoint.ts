// Makes the POSTs of one HTTP transport, with the user's options, and keeps what its connections learn of the server.
import type { HttpOptions } from "../../options.ts"

/** The error codes with which Node's `fetch` says that it never reached the server. A browser gives no code. */
const UNREACHED = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"]

/** A request that is known not to have left this machine. */
export class NotSent extends Error {}

export class Endpoint {
  /** Whether a request has failed since the last hello that succeeded. If so, a hello goes before the next request. */
  isInDoubt = false
  readonly #options: HttpOptions

  constructor(options: HttpOptions) {
    this.#options = options
  }

  /** `url` is the WebSocket form of the route's address. */
  async post(url: string, token: string | undefined, body: string, signal: AbortSignal): Promise<Response> {
    const { fetch = globalThis.fetch, credentials } = this.#options
    const headers = await this.#headers(token).catch(() => {
      // The cause is left out, because it may quote the token.
      throw new NotSent("The headers option failed, or a header or the token has characters that HTTP forbids.")
    })
    // A redirect is not followed, because that would turn the POST into a GET or send it to another server.
    const init = {
      method: "POST",
      headers,
      body,
      signal,
      redirect: "manual",
      ...(credentials && { credentials })
    } as const
    try {
      return await fetch(url.replace(/^ws/, "http"), init)
    } catch (error) {
      const code = (error as { cause?: { code?: string } } | undefined)?.cause?.code ?? ""
      throw UNREACHED.includes(code) ? new NotSent(`The server could not be reached (${code}).`) : error
    }
  }

  async #headers(token: string | undefined): Promise<Headers> {
    const given = this.#options.headers
    const headers = new Headers(typeof given === "function" ? await given() : given)
    headers.set("content-type", "application/json")
    headers.set("accept", "text/event-stream")
    if (token) headers.set("authorization", `Bearer ${token}`)
    return headers
  }
}
