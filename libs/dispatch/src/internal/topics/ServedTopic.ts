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
}

/** Throws if the topic has no rule in `rules`, or one that does not fit it. */
export const serveTopic = (topic: Topic.Any, rules: object): ServedTopic => {
  const rule = findRule("topic", rules, topic.name, (connection) => {
    connection.log("Warn", "A topic's rule passed ruleTimeout, so a client was told to try again.")
    return Exit.fail(errors.ruleTooSlow)
  })
  if (rule.definition.presence !== undefined && topic.presence === undefined) {
    throw new TypeError(`The topic "${topic.name}" has a presence rule but no presence. Add one in Topic.make.`)
  }
  compile(topic.event)
  return { topic, rule }
}
