// Pairs each actor that a contract exposes with its running host and the route's rule for it.
import * as Exit from "effect/Exit"
import type { Actor } from "weft"
import { type ActorHost, findHost } from "#actors"
import { isLocal } from "#hub"
import { checkKnown } from "../checks.ts"
import type { Work } from "../Method.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { findRule, type Rule } from "../rules.ts"
import { type CallerRule, findCallerRule } from "./callerRule.ts"

export interface ServedActor {
  readonly exposed: Actor.Exposed
  readonly host: ActorHost
  readonly rule: Rule
  readonly callerRule: CallerRule | undefined
}

/** Throws if `rules` does not match the contract's actors, or if one of them is not running. */
export const serveActors = (route: RouteConfig, rules: object): Array<ServedActor> => {
  const { contract } = route
  const names = contract.actors.map(({ actor }) => actor.name)
  checkKnown(contract.name, "actor", rules, names)
  // A timeout is a defect. If the client were told to retry, its later messages could overtake this one.
  const onTimeout = (): Work =>
    Exit.die(new Error(`authorize or caller passed ruleTimeout, which is ${route.ruleMillis} ms.`))
  return contract.actors.map((given) => {
    // A definition that the first release of weft made has no `views`.
    const exposed = { ...given, views: given.views ?? [] }
    const { name } = exposed.actor
    const rule = findRule("actor", rules, name, onTimeout)
    const host = findHost(route.services, name)
    if (host === undefined) {
      throw new TypeError(`No actor named ${name} is running. Provide its Actors.layer to the server.`)
    }
    const checkRunning = (
      kind: string,
      members: ReadonlyArray<string>,
      running: ReadonlyMap<string, unknown>
    ): void => {
      const missing = members.find((member) => !running.has(member))
      if (missing === undefined) return
      throw new TypeError(
        `The running actor ${name} has no ${kind} ${missing}, which contract "${contract.name}" exposes. Use one Actor.make for both.`
      )
    }
    checkRunning("message", exposed.messages, host.messages)
    checkRunning("view", exposed.views, host.views)
    const callerRule = findCallerRule(exposed.actor, rule, route.requiresSignIn)
    if (route.requiresSignIn && host.declaresCaller !== (callerRule !== undefined)) {
      throw new TypeError(
        `The running actor ${name} and contract "${contract.name}" differ on whether it declares a caller. Use one Actor.make for both.`
      )
    }
    if (contract.topics.length > 0) warnOfOtherHub(host, route)
    return { exposed, host, rule, callerRule }
  })
}

/**
 * Warns if the actor's events cannot reach this route's subscribers. It is not an error, because the actor may publish
 * to none of the route's topics. Two hubs that are not local may be on one broker, and then they share their events.
 */
const warnOfOtherHub = (host: ActorHost, { hub, log }: RouteConfig): void => {
  if (hub === undefined || hub === host.hub || !(isLocal(hub) || isLocal(host.hub))) return
  const message = `${host.name} publishes to another hub than this route's, so the route's subscribers miss its events. Provide one Hub layer to both.`
  log("Warn", message)
}
