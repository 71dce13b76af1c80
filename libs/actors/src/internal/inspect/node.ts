// Looks at the actors of this node by the names of their types, for tools that have no definitions.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { clip } from "#runtime"
import { type ActorUnavailable, MessageRefused } from "../../errors.ts"
import type { Activation } from "../mailbox/Activation.ts"
import { hostsIn } from "../Registry.ts"
import { inspect } from "./inspect.ts"
import type { AwakeActor, Inspection } from "./Inspection.ts"

/** Like `Actors.inspect`. */
export const inspectByName = (
  context: Context.Context<never>,
  actor: string,
  key: string
): Effect.Effect<Inspection, ActorUnavailable | MessageRefused> => {
  const host = hostsIn(context).find(({ name }) => name === actor)
  if (host !== undefined) return inspect(host, key)
  const message = `No actor named ${JSON.stringify(clip(actor, 64))} is running on this node.`
  return Effect.fail(new MessageRefused({ actor, reason: "unknown", message }))
}

interface Filter {
  readonly limit: number
  /** Only actors of this type. */
  readonly actor?: string | undefined
  /** Only keys that start with this text. */
  readonly prefix?: string | undefined
}

/** Returns actors that are awake on this node. Those with the longest-running turns come first, and idle ones last. */
export const awakeActors = (
  context: Context.Context<never>,
  { limit, actor, prefix = "" }: Filter
): Array<AwakeActor> => {
  const hosts = hostsIn(context).filter(({ name }) => actor === undefined || name === actor)
  const inTurn = hosts
    .flatMap((host) => Array.from(host.busy.activations, (activation) => ({ host, activation })))
    .filter(({ activation }) => activation.isInTurn && activation.key.startsWith(prefix))
    .toSorted((a, b) => a.activation.usedAt - b.activation.usedAt)
  const found = inTurn.slice(0, limit)
  const listed = new Set<Activation>(found.map(({ activation }) => activation))
  for (const host of hosts) {
    for (const activation of host.activations) {
      if (found.length >= limit) break
      if (!listed.has(activation) && activation.key.startsWith(prefix)) found.push({ host, activation })
    }
  }
  return found.map(({ host, activation: { key, undeliveredCount } }) => {
    const { turn, mailboxMessages } = host.activityOf(key)
    return { actor: host.name, key, turn, mailboxMessages, outboxMessages: undeliveredCount }
  })
}
