// Pairs a topic with the route's rule for it, and checks at the start that the two fit.
import * as Exit from "effect/Exit"
import type { Topic } from "weft"
import { compile } from "#contract"
import { errors } from "#rpc"
import { findRule, type Rule } from "../rules.ts"

/** One of the contract's topics, with the route's rule for it. */
export interface ServedTopic {
  readonly topic: Topic.Any
  readonly rule: Rule
  /** Whether a member of this route carries its user's id. */
  readonly showUserId: boolean
}

/** Throws if the topic has no rule in `rules`, or one that does not fit it. */
export const serveTopic = (topic: Topic.Any, rules: object, requiresSignIn: boolean): ServedTopic => {
  const rule = findRule("topic", rules, topic.name, (connection) => {
    connection.log("Warn", "A topic's rule passed ruleTimeout, so a client was told to try again.")
    return Exit.fail(errors.ruleTooSlow)
  })
  const { presence, showUserId = false } = rule.definition
  const mistake = (problem: string): TypeError => new TypeError(`The topic "${topic.name}" ${problem}`)
  if (typeof showUserId !== "boolean") throw mistake("has a showUserId that is neither true nor false.")
  if (topic.presence === undefined && (presence !== undefined || showUserId)) {
    throw mistake(`has ${showUserId ? "showUserId" : "a presence rule"} but no presence. Add one in Topic.make.`)
  }
  if (topic.presenceInput !== undefined && typeof presence !== "function") {
    throw mistake("has a presenceInput, so its rule needs a presence function that returns what others see.")
  }
  if (showUserId && !requiresSignIn) throw mistake("has showUserId, but nobody signs in. Give the route authenticate.")
  for (const codec of [topic.event, topic.presence, topic.presenceInput]) if (codec !== undefined) compile(codec)
  return { topic, rule, showUserId }
}
