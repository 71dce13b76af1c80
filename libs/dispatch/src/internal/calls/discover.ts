// The discover method, which returns the contract as an AsyncAPI document.
import * as Exit from "effect/Exit"
import { AsyncApi } from "weft"
import { MethodName, replyText } from "#rpc"
import { fits } from "../checks.ts"
import type { Method } from "../Method.ts"
import type { RouteConfig } from "../RouteConfig.ts"

/** Shortens a document by leaving out its messages. It still lists the calls, topics and actors, with their schemas. */
const membersOnly = (document: AsyncApi.Document): AsyncApi.Document => ({
  ...document,
  channels: { rpc: { ...document.channels.rpc, messages: undefined } },
  operations: Object.fromEntries(
    Object.entries(document.operations)
      .filter(([, operation]) => "x-weft" in operation)
      .map(([key, operation]) => [key, { ...operation, messages: undefined, reply: undefined }])
  )
})

/** Serves the whole document if it fits in a message, and otherwise the shortened one. Throws if neither fits. */
export const discoverMethod = ({ contract, minVersion, limits: { maxMessageBytes } }: RouteConfig): Method => {
  const document = AsyncApi.make(contract, { minVersion })
  const json = [document, membersOnly(document)]
    .map((form) => JSON.stringify(form))
    .find((text) => fits(replyText(Number.MAX_SAFE_INTEGER, text), maxMessageBytes))
  if (json === undefined) {
    throw new RangeError(
      `The AsyncAPI document of contract "${contract.name}" is larger than maxMessageBytes, which is ${maxMessageBytes}. Raise that, or turn discover off.`
    )
  }
  return { name: MethodName.discover, start: () => Exit.succeed(json) }
}
