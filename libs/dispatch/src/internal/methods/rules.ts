// What a route says about its topics and actors: who may use a key, and what they may claim in presence.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Contract, Topic } from "weft"
import { compile, formatIssues } from "#contract"
import type { AccessRule, BaseContext } from "../../implementation.ts"
import type { Peer, Work } from "../Method.ts"
import { refusePromise } from "../refusePromise.ts"
import { forbidden, invalidInput } from "../replies.ts"
import { checkKnown } from "./checkKnown.ts"

export type Rule = Exclude<AccessRule<BaseContext, unknown>, "public">

/** How long a rule may take, and how its request ends if it takes longer. */
export interface RuleTimeout {
  readonly millis: number
  readonly exceeded: (peer: Peer) => Work
}

export interface TimedRule {
  readonly rule: Rule
  readonly timeout: RuleTimeout
}

export interface Served extends TimedRule {
  readonly topic: Topic.Any
}

const noPresence = invalidInput([{ path: ["topic"], message: "Expected a topic that has presence" }])

export const ruleFor = (kind: "topic" | "actor", rules: object, name: string): Rule => {
  const given = Reflect.get(rules, name) as Rule | "public" | undefined
  const rule = given === "public" ? ({ authorize: given } as Rule) : given
  if (rule?.authorize === "public" || typeof rule?.authorize === "function") return rule
  throw new TypeError(`The ${kind} "${name}" has no access rule. Under ${kind}s, give it "public" or { authorize }.`)
}

export const servedTopics = (contract: Contract.Any, rules: object, timeout: RuleTimeout): Map<string, Served> => {
  const served = new Map<string, Served>()
  for (const topic of contract.topics) {
    const rule = ruleFor("topic", rules, topic.name)
    if (rule.presence !== undefined && topic.presence === undefined) {
      throw new TypeError(`The topic "${topic.name}" has a presence rule but no presence. Add one in Topic.make.`)
    }
    compile(topic.event)
    served.set(topic.name, { topic, rule, timeout })
  }
  checkKnown(contract.name, "topic", rules, [...served.keys()])
  return served
}

/** Hands `next` what a rule returned, or the result of the Effect that it returned. */
const andThen = (given: unknown, timeout: RuleTimeout, peer: Peer, next: (value: unknown) => Work): Work => {
  if (given instanceof Promise) return refusePromise("A rule", given)
  if (!Effect.isEffect(given)) return next(given)
  const work: Work = given
  if (Exit.isExit(work) || timeout.millis === Infinity) return Effect.flatMap(work, next)
  // Most rules end without waiting, and those are spared the cost of a timeout.
  const timed = Effect.flatMap(Effect.forkChild(work, { startImmediately: true }), (fiber): Work => {
    const orElse = (): Work => Effect.andThen(Fiber.interrupt(fiber), () => timeout.exceeded(peer))
    return fiber.pollUnsafe() ?? Effect.timeoutOrElse(Fiber.join(fiber), { duration: timeout.millis, orElse })
  })
  return Effect.flatMap(timed, next)
}

// Only true allows, so a rule that returns a record by mistake lets nobody in.
export const ifAllowed = ({ rule, timeout }: TimedRule, key: string, peer: Peer, work: () => Work): Work =>
  andThen(rule.authorize === "public" || rule.authorize(key, peer.context), timeout, peer, (allowed) => {
    if (typeof allowed === "boolean") return allowed ? work() : Exit.fail(forbidden)
    return Exit.die(new TypeError(`authorize must give a boolean or an Effect of one, not ${typeof allowed}.`))
  })

/** Decodes a client's presence value, lets the rule correct it, and hands it on as JSON text. */
export const withPresence = (
  { topic, rule, timeout }: Served,
  key: string,
  json: unknown,
  peer: Peer,
  work: (json: string) => Work
): Work => {
  const codec = topic.presence
  if (codec === undefined) return Exit.fail(noPresence)
  const decoded = codec.decode(json)
  if (decoded._tag === "Failure") {
    return Exit.fail(invalidInput(decoded.failure.map(({ path, message }) => ({ path: ["value", ...path], message }))))
  }
  const encode = (value: unknown): Work => {
    const encoded = codec.encode(value)
    if (encoded._tag === "Success") return work(JSON.stringify(encoded.success) ?? "null")
    return Exit.die(new TypeError(`The presence value does not match its schema: ${formatIssues(encoded.failure)}`))
  }
  if (rule.presence === undefined) return encode(decoded.success)
  return andThen(rule.presence(decoded.success, { ...peer.context, key }), timeout, peer, encode)
}
