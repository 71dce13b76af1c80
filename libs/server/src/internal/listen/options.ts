// The options that say where a server's sockets come from, and their checks.
import { Server as HttpServer, type RequestListener } from "node:http"
import { Server as HttpsServer } from "node:https"
import { Server as NetServer } from "node:net"
import { type TlsOptions, Server as TlsServer } from "node:tls"
import { chooseLoop, type NativeLoop } from "#io"
import { hasMismatchedKey } from "#socket"

/** Give exactly one of `port`, `socketPath`, `listener`, `attach` and `manual`. */
export interface PlaceOptions {
  /** A TCP port to listen on. 0 picks a free one. */
  readonly port?: number | undefined
  /**
   * The address to listen on, with `port`. Default 127.0.0.1, which other machines cannot reach. 0.0.0.0 is every
   * interface.
   */
  readonly host?: string | undefined
  /** A Unix socket to listen on. */
  readonly socketPath?: string | undefined
  /**
   * A `node:net` or `node:tls` server whose sockets all go to this server. You make it listen, and shutdown closes it.
   */
  readonly listener?: NetServer | undefined
  /**
   * A `node:http` or `node:https` server whose upgrades to these routes go to this server, as do the posts to those
   * with `http: true`. Its other traffic is left alone.
   */
  readonly attach?: HttpServer | undefined
  /** Listens nowhere: clients come through `upgrade`, `adopt` and `request` alone. */
  readonly manual?: true | undefined
  /** Serves `wss`, with the options of `node:tls`. `cert` is PEM text, and may hold the chain and the key too. */
  readonly tls?: TlsOptions | undefined
  /** Answers the requests that no route does. Without it they get 426 on a route's path, and 404 elsewhere. */
  readonly http?: RequestListener | undefined
  /**
   * Keeps metrics, and answers `/healthz`, `/readyz` and `/metrics` ahead of `http`. With `"manual"` it answers none of
   * them, and you serve the server's `ready` and `metrics` as you like. Default false.
   */
  readonly operations?: boolean | "manual" | undefined
  /**
   * What moves the bytes of connections: weft's native loop, or Node's sockets. The native loop serves `port` and
   * `socketPath` without `tls`. Default the variable `WEFT_IO`, or else the native loop if it is built.
   */
  readonly io?: "native" | "node" | undefined
}

const PLACES = ["port", "socketPath", "listener", "attach", "manual"] as const

const isNotPem = (value: unknown): boolean => typeof value === "string" && !value.includes("-----BEGIN")

/** Node does TLS, and a socket that came from the user must stay the object that they hold. */
const canBeNative = ({ port, socketPath, tls }: PlaceOptions): boolean =>
  (port ?? socketPath) !== undefined && tls === undefined

/** Returns the native loop, if the server should use it. Throws if it must and cannot. */
export const loopFor = (options: PlaceOptions): NativeLoop | undefined =>
  canBeNative(options) ? chooseLoop(options.io) : undefined

/** Throws on options that are invalid, that conflict, or that would have no effect. */
export const checkPlace = (options: PlaceOptions): void => {
  const given = PLACES.filter((name) => options[name] !== undefined)
  const { port, host, socketPath, listener, attach: other, manual, tls, http, operations } = options
  const problems: Array<[unknown, string]> = [
    [given.length !== 1, `Give exactly one of ${PLACES.join(", ")}. This server has ${given.join(" and ") || "none"}.`],
    [
      port !== undefined && (!Number.isInteger(port) || port < 0 || port > 65_535),
      `port is ${port}. Use a whole number from 1 to 65535, or 0 for any free port.`
    ],
    // Node would treat an empty host as every interface.
    [host === "", "host is empty. Leave it out for 127.0.0.1, or use 0.0.0.0 for every interface."],
    [host && port === undefined, "host has no effect without port. Leave it out."],
    [socketPath === "", "socketPath is empty. Name the file to listen on."],
    [(other ?? manual) && (tls ?? http), `tls and http have no effect with ${given[0]}. Set them on your own server.`],
    [
      (other ?? manual) && operations === true,
      `operations: true has no port to answer on with ${given[0]}. Use "manual", and serve ready and metrics yourself.`
    ],
    [
      ![undefined, true, false, "manual"].includes(operations),
      `operations is ${JSON.stringify(operations)}. Use true, false or "manual".`
    ],
    [
      other && !(other instanceof NetServer),
      "attach is not a Node server. Give it what app.listen() returns in Express, or app.server in Fastify."
    ],
    [
      other?.constructor === NetServer || other?.constructor === TlsServer,
      "attach is not an HTTP server, so it would never see an upgrade. Use listener."
    ],
    [listener instanceof HttpServer || listener instanceof HttpsServer, "listener is an HTTP server. Use attach."],
    [
      options.io === "native" && !canBeNative(options),
      `io: "native" cannot be used with ${tls ? "tls" : given[0]}. Leave io out.`
    ],
    [tls && listener instanceof TlsServer, "listener speaks TLS already. Leave tls out."],
    [tls && !(tls.cert ?? tls.pfx ?? tls.SNICallback), "tls has no certificate. Give cert and key as PEM text."],
    [isNotPem(tls?.cert), "tls.cert is not PEM text. If it is a path, read the file first."],
    [isNotPem(tls?.key), "tls.key is not PEM text. If it is a path, read the file first."],
    [
      tls?.cert && !tls.key && !tls.pfx && !String(tls.cert).includes("PRIVATE KEY-----"),
      "tls.cert is set without tls.key, and holds no key itself. Give both."
    ],
    [
      tls && !tls.SNICallback && hasMismatchedKey(tls),
      "tls.key is not the key of tls.cert. Give the pair that belongs together, with your own certificate first in a chain."
    ]
  ]
  const problem = problems.find(([found]) => found)
  if (problem !== undefined) throw new RangeError(problem[1])
}
