// Decides whether a server should get new clients, for `/readyz` and `Server.ready`.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Hub } from "weft/hub"
import { hostsIn, storeCheck } from "#actors"
import { reachesBroker } from "#hub"
import { jobActorsIn } from "#jobs"
import type { Acceptor } from "./Acceptor.ts"

const storeChecks = new WeakMap<Acceptor, Effect.Effect<boolean>>()

/** Makes readiness depend on the stores of the server's actors and jobs. Throws if it has none. */
export const requireStore = (acceptor: Acceptor): void => {
  const hosts = [...hostsIn(acceptor.context), ...jobActorsIn(acceptor.context)]
  if (hosts.length === 0)
    throw new TypeError("readyNeedsStore has no store to check. Provide an Actors.layer or a Jobs.layer to the server.")
  storeChecks.set(acceptor, storeCheck(hosts))
}

/** Returns why the server should get no new clients, or undefined if it is ready. */
export const whyNotReady = (acceptor: Acceptor): Effect.Effect<string | undefined> =>
  Effect.suspend(() => {
    const storeAnswers = (acceptor.isStopping ? undefined : storeChecks.get(acceptor)) ?? Effect.succeed(true)
    return Effect.map(storeAnswers, (answers) => {
      if (acceptor.isStopping) return "The server is shutting down."
      const hub = Context.getOrUndefined(acceptor.context, Hub.Hub)
      if (hub !== undefined && !reachesBroker(hub)) return "The hub's broker is away."
      return answers ? undefined : "The actors' store does not answer."
    })
  })
