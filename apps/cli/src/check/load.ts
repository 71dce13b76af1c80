// Gets a document from a file, standard input, a web server or a running route, within a deadline and a size limit.
import { createReadStream } from "node:fs"
import * as Http from "node:http"
import * as Https from "node:https"
import * as Effect from "effect/Effect"
import { dialOptions } from "../client/dial.ts"
import { showJson } from "../client/json.ts"
import { discover } from "../client/request.ts"
import { parseUrl, showUrl } from "../client/url.ts"
import { messageOf } from "../Failure.ts"
import type { CheckInput } from "./command.ts"
import { type Described, readMembers } from "./members.ts"
import { parse } from "./parse.ts"
import { Unreadable } from "./Unreadable.ts"

/** It is also the largest message that a socket takes by default. */
const MAX_BYTES = 16 * 1024 * 1024
const MAX_REDIRECTS = 5

const FILE_PROBLEMS: Record<string, string | undefined> = {
  ENOENT: "There is no such file. Check the path, or start a URL with its scheme.",
  EISDIR: "It is a folder. Name the document in it.",
  EACCES: "You may not read it."
}

const unreadable = (error: unknown): Unreadable =>
  new Unreadable({ message: FILE_PROBLEMS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error) })

const collect = async (chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> => {
  const all: Array<Uint8Array> = []
  let bytes = 0
  for await (const chunk of chunks) {
    if ((bytes += chunk.length) > MAX_BYTES) throw new Error(`It is larger than ${MAX_BYTES / 2 ** 20} MiB.`)
    all.push(chunk)
  }
  return Buffer.concat(all)
}

const fromFile = (path: string): Effect.Effect<unknown, Unreadable> =>
  Effect.tryPromise({
    try: (signal) => collect(path === "-" ? process.stdin : createReadStream(path, { signal })).then(parse),
    catch: unreadable
  })

const fromRoute = (url: URL, { token, dial }: CheckInput): Effect.Effect<unknown, Unreadable> =>
  discover({ url, token, dial }).pipe(
    // `discover` keeps long numbers as text, for printing. This reads them as they would be read from a file.
    Effect.map((document): unknown => JSON.parse(showJson(document ?? null))),
    Effect.mapError(unreadable)
  )

/** Follows redirects. The user's headers and certificate go only to the origin that the user named. */
const get = async (url: URL, options: Https.RequestOptions, redirects = 0): Promise<Http.IncomingMessage> => {
  const response = await new Promise<Http.IncomingMessage>((resolve, reject) =>
    (url.protocol === "https:" ? Https : Http).get(url, options, resolve).on("error", reject)
  )
  const { location } = response.headers
  if (location === undefined || Math.floor(response.statusCode! / 100) !== 3) return response
  response.destroy()
  const next = new URL(location, url)
  if (redirects === MAX_REDIRECTS) throw new Error(`It redirects more than ${MAX_REDIRECTS} times.`)
  if (next.protocol !== "https:" && next.protocol !== url.protocol)
    throw new Error(`It redirects to ${showUrl(next)}, which is not HTTPS.`)
  const { headers: _headers, cert: _cert, key: _key, ...anonymous } = options
  return get(next, next.origin === url.origin ? options : anonymous, redirects + 1)
}

/** A web server answers a GET with the document. Any other answer may be a route's, which is then asked for it. */
const fromWeb = Effect.fnUntraced(function* (url: URL, routeUrl: URL, flags: CheckInput) {
  if (flags.dial.proxy !== undefined) {
    return yield* new Unreadable({ message: "--proxy is only for a route. Write its URL with ws: or wss:." })
  }
  const { headers, host, origin, cookie, tls } = yield* Effect.mapError(dialOptions(routeUrl, flags.dial), unreadable)
  const named = Object.entries({ host, origin, cookie }).filter(([, value]) => value !== undefined)
  const options = { ...tls, headers: { ...headers, ...Object.fromEntries(named) } }
  const answer = yield* Effect.tryPromise({
    try: async (signal) => {
      const response = await get(url, { ...options, signal })
      if (response.statusCode === 200) return collect(response)
      response.destroy()
      return response.statusCode!
    },
    catch: unreadable
  })
  if (typeof answer !== "number") return yield* Effect.try({ try: () => parse(answer), catch: unreadable })
  const explain = ({ message }: Unreadable) =>
    new Unreadable({ message: `A GET was answered with HTTP ${answer}. ${message}` })
  return yield* Effect.mapError(fromRoute(routeUrl, flags), explain)
})

/** A source is a URL if it has a scheme, or starts with a host and a port. */
const URL_START = /^([a-z][a-z\d+.-]+:\/\/|([\w.-]+|\[[\da-f:]+\]):\d+([/?]|$))/i

/** `side` names the source in errors. */
export const load = (side: string, source: string, flags: CheckInput): Effect.Effect<Described, Unreadable> => {
  const isUrl = URL_START.test(source)
  const routeUrl = isUrl ? parseUrl(source) : undefined
  if (isUrl && routeUrl === undefined) {
    return Effect.fail(
      new Unreadable({ message: `Cannot read ${side}: it is not a valid ws, wss, http or https URL.` })
    )
  }
  const webUrl = /^https?:\/\//i.test(source) ? new URL(source) : undefined
  const name = routeUrl ? showUrl(webUrl ?? routeUrl) : source === "-" ? "standard input" : source
  const json = !routeUrl ? fromFile(source) : webUrl ? fromWeb(webUrl, routeUrl, flags) : fromRoute(routeUrl, flags)
  const { timeout = 30 } = flags
  return json.pipe(
    Effect.timeoutOrElse({
      duration: timeout * 1000,
      orElse: () => new Unreadable({ message: `It did not arrive within ${timeout} s. Check it, or raise --timeout.` })
    }),
    Effect.flatMap((document) => Effect.try({ try: () => readMembers(document), catch: unreadable })),
    Effect.mapError(({ message }) => new Unreadable({ message: `Cannot read ${side} (${name}): ${message}` }))
  )
}
