// Matches the path of a request to a route.
import type { Endpoint, Params } from "./Endpoint.ts"

export interface Match {
  readonly endpoint: Endpoint
  /** The path's parameters, or undefined if one of them is not valid percent-encoded UTF-8. */
  readonly params: Params | undefined
}

const NO_PARAMS: Params = Object.freeze({})
const isParam = (segment: string): boolean => segment.startsWith(":")

/** Throws on a path that no request could match, or whose parameters could not be told apart. */
export const checkPath = (path: string): void => {
  const fail = (remedy: string): never => {
    throw new RangeError(`${JSON.stringify(path)} cannot be a route's path. ${remedy}`)
  }
  if (!/^\/[!"$->@-~]*$/.test(path)) {
    fail('Start it with "/", leave out the query, and percent-encode spaces and whatever is not ASCII.')
  }
  const names = path.split("/").filter(isParam)
  if (!names.every((name) => /^:\w+$/.test(name)) || new Set(names).size < names.length) {
    fail('Give each parameter a whole segment and a name of its own, as in "/rooms/:id".')
  }
}

/** Finds a path's route. Of two that match, the one with a literal segment further left wins, whatever their order. */
export class Router {
  /** When set, every path matches the route of "/". */
  anyPath = false
  readonly endpoints: Array<Endpoint> = []
  private readonly literal = new Map<string, Match>()
  /** The routes with parameters, best first. `rank` has a 0 for each literal segment and a 1 for each parameter. */
  private readonly patterns: Array<{ endpoint: Endpoint; segments: Array<string>; rank: string }> = []
  /**
   * The paths as declared, each under its shape: the path without the names of its parameters. Two routes of one shape
   * would match the same requests.
   */
  readonly paths = new Map<string, string>()

  add(endpoint: Endpoint): void {
    const segments = endpoint.path.split("/")
    const shape = segments.map((segment) => (isParam(segment) ? ":" : segment)).join("/")
    if (this.paths.has(shape)) throw new RangeError(`Two routes have the path ${endpoint.path}. Change one.`)
    this.paths.set(shape, endpoint.path)
    this.endpoints.push(endpoint)
    if (!segments.some(isParam)) return void this.literal.set(endpoint.path, { endpoint, params: NO_PARAMS })
    this.patterns.push({ endpoint, segments, rank: segments.map((segment) => Number(isParam(segment))).join("") })
    this.patterns.sort((a, b) => a.rank.localeCompare(b.rank))
  }

  /** Returns undefined if no route matches. A query in `target` is ignored. */
  find(target: string): Match | undefined {
    const query = target.indexOf("?")
    const path = this.anyPath ? "/" : query < 0 ? target : target.slice(0, query)
    const exact = this.literal.get(path)
    if (exact !== undefined) return exact
    const parts = path.split("/")
    const found = this.patterns.find(
      ({ segments }) =>
        segments.length === parts.length &&
        segments.every((segment, index) => (isParam(segment) ? parts[index] !== "" : parts[index] === segment))
    )
    return found && { endpoint: found.endpoint, params: decode(found.segments, parts) }
  }
}

const decode = (segments: Array<string>, parts: Array<string>): Params | undefined => {
  try {
    return Object.fromEntries(
      segments.flatMap((segment, index) =>
        isParam(segment) ? [[segment.slice(1), decodeURIComponent(parts[index])]] : []
      )
    )
  } catch {
    return undefined
  }
}
