// Asks the node that owns an actor what it is doing. The question travels as a batch, but not through a `SendQueue`,
// where it would wait behind the very turn that it asks about.
import * as Effect from "effect/Effect"
import type { Activity, LocalHost, NoActivity } from "#actors"
import type { MessageBatch } from "./MessageBatch.ts"

/**
 * No type of actor has this name, so a node of the first release answers with an empty receipt and wakes nothing. It
 * also puts the name in a warning, which is why the name explains itself.
 */
const NO_TYPE = "none: this is Actors.inspect from a newer release, and is harmless"

interface Question extends MessageBatch {
  /** The type of the actor that is asked about. */
  readonly inspect: string
}

export const isQuestion = (batch: MessageBatch): batch is Question => "inspect" in batch

/** Returns the text of this node's answer. `node` is its address. */
export const answerQuestion = (hosts: ReadonlyMap<string, LocalHost>, node: string, { inspect, key }: Question) => {
  const host = hosts.get(inspect)
  return JSON.stringify(host === undefined ? null : { ...host.activityOf(key), node })
}

/** `deliver` takes a batch to the actor's owner, and returns the text of the answer. */
export const askOwner = (
  actor: string,
  key: string,
  deliver: (question: Question) => Effect.Effect<string, unknown>
): Effect.Effect<Activity | NoActivity> =>
  Effect.matchCause(deliver({ id: "", actor: NO_TYPE, key, messages: [], inspect: actor }), {
    onFailure: () => "owner unreachable",
    onSuccess: (text) =>
      text === "[]" ? "owner outdated" : ((JSON.parse(text) as Activity | null) ?? "owner unreachable")
  })
