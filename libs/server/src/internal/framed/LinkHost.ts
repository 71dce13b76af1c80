// Serves one contract route over links that are not WebSockets, under a supervisor.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { GOING_AWAY, type Channel } from "#rpc"
import { RateLimitedLog } from "#runtime"
import { randomId } from "#socket"
import type { UpgradeRefused } from "../../errors.ts"
import type { Route } from "../../Route.ts"
import { type Endpoint, EndpointKey, type Params, type Pending, type Session } from "../route/Endpoint.ts"
import { Router } from "../route/Router.ts"
import { standInRequest } from "../route/standInRequest.ts"
import { Child } from "../supervise/Child.ts"
import { Supervisor } from "../supervise/Supervisor.ts"

/** A link and its life. Whatever way its input ends, `forEachRead` ends without an error. */
export interface HostedLink extends Channel<never> {
  /** The route has let the client in. */
  admitted(): void
  /** The route has turned the client away. */
  refuse(status: number): void
  /** Lets go at once. */
  destroy(): void
  readonly gone: Effect.Effect<void>
}

/** The request that the route's hooks and handlers see, since such a client sends none. */
interface AssumedRequest {
  readonly path?: string | undefined
  readonly headers?: Readonly<Record<string, string>> | undefined
}

type Peer = Pick<Pending, "remoteAddress" | "certificate">

export class LinkHost {
  readonly supervisor: Supervisor
  readonly endpoint: Endpoint
  private readonly target: string
  private readonly headers: AssumedRequest["headers"]
  private readonly params: Params

  /** Dies on a raw route, and on a path that is not the route's. */
  static make<R>(route: Route<R>, request: AssumedRequest): Effect.Effect<LinkHost, never, R | Scope.Scope> {
    return Effect.gen(function* () {
      const context = yield* Effect.context<R>()
      // The context holds all that the endpoint needs.
      const endpoint = (yield* route[EndpointKey]) as Endpoint
      return new LinkHost(new Supervisor(context, new RateLimitedLog(context)), endpoint, request)
    })
  }

  private constructor(supervisor: Supervisor, endpoint: Endpoint, { path, headers }: AssumedRequest) {
    if (endpoint.admitLink === undefined) {
      throw new TypeError(`${endpoint.path} is a raw route, which needs a WebSocket. Give one from Route.contract.`)
    }
    if (path === undefined && endpoint.path.includes("/:")) {
      throw new RangeError(`The route ${endpoint.path} has parameters. Give a path that fills them in.`)
    }
    this.supervisor = supervisor
    this.endpoint = endpoint
    this.target = path ?? endpoint.path
    this.headers = headers
    const router = new Router()
    router.add(endpoint)
    const params = router.find(standInRequest(this.target, headers).path)?.params
    if (params === undefined) throw new RangeError(`path is ${path}, which does not match the route ${endpoint.path}.`)
    this.params = params
  }

  /** The child counts until both its session and its link have ended. */
  accept(link: HostedLink, peer: Peer, network?: string): void {
    const { supervisor, endpoint } = this
    const child = new LinkChild(supervisor, link)
    child.endpoint = endpoint
    supervisor.enter(child, network)
    const id = randomId()
    const life = Effect.scoped(Effect.suspend(() => this.serve(child, id, peer))).pipe(
      Effect.onExit((exit) => Effect.sync(() => this.close(link, id, exit))),
      Effect.ignoreCause,
      Effect.andThen(link.gone),
      Effect.onInterrupt(() => Effect.sync(() => link.destroy())),
      Effect.annotateLogs({ connection: id, route: endpoint.path })
    )
    child.watch(Effect.runForkWith(supervisor.context)(life))
  }

  /** Lets running calls finish and ends every link, within `millis`. */
  shutDown(millis: number): Effect.Effect<void> {
    const { children, log } = this.supervisor
    return Effect.map(this.supervisor.shutDown(millis), () => {
      for (const child of children) (child as LinkChild).link.destroy()
      log.flush()
    })
  }

  private serve(child: LinkChild, id: string, peer: Peer): Effect.Effect<unknown, unknown, Scope.Scope> {
    const { endpoint, params } = this
    const { link } = child
    const response = { protocol: undefined, statusText: undefined, headers: { ...endpoint.headers } }
    const admitted = endpoint.admitLink!(standInRequest(this.target, this.headers), { ...peer, params, response })
    return Effect.matchEffect(Effect.raceFirst(admitted, Effect.andThen(link.gone, Effect.interrupt)), {
      onFailure: ({ status }: UpgradeRefused) => Effect.sync(() => link.refuse(status)),
      onSuccess: (open) => {
        link.admitted()
        return (child.served = open({ id, link })).run
      }
    })
  }

  private close(link: HostedLink, id: string, exit: Exit.Exit<unknown, unknown>): void {
    if (Exit.isSuccess(exit) || Cause.hasInterruptsOnly(exit.cause)) return link.end(1000, "")
    const route = this.endpoint.path
    const line = "A connection's handler failed."
    this.supervisor.log.write(`failures of handlers on ${route}`, "Error", line, { connection: id, route }, exit.cause)
    link.end(1011, "internal error")
  }
}

class LinkChild extends Child {
  readonly link: HostedLink
  served: Session<never> | undefined = undefined

  constructor(supervisor: Supervisor, link: HostedLink) {
    super(supervisor)
    this.link = link
  }

  override goAwayAfter(step: "drain" | "abort"): void {
    Effect.runForkWith(this.supervisor.context)(this.served?.[step] ?? Effect.void).addObserver(() =>
      this.link.end(1001, GOING_AWAY)
    )
  }
}
