// rpc.discover: the contract as an AsyncAPI document.
import * as Exit from "effect/Exit"
import { AsyncApi, type Contract } from "weft"
import type { Method } from "../Method.ts"
import { fits, resultReply } from "../replies.ts"

/** The document without its messages. It still lists the contract's members, with their schemas. */
const membersOnly = (document: AsyncApi.Document): AsyncApi.Document => ({
  ...document,
  channels: { rpc: { ...document.channels.rpc, messages: undefined } },
  operations: Object.fromEntries(
    Object.entries(document.operations)
      .filter(([, operation]) => "x-weft" in operation)
      .map(([key, operation]) => [key, { ...operation, messages: undefined, reply: undefined }])
  )
})

/** Serves the whole document if it fits in a message, or else its members. Throws if neither fits. */
export const discoverMethod = (contract: Contract.Any, maxMessageBytes: number): Method => {
  const document = AsyncApi.make(contract)
  const json = [document, membersOnly(document)]
    .map((form) => JSON.stringify(form))
    .find((text) => fits(resultReply(Number.MAX_SAFE_INTEGER, text), maxMessageBytes))
  if (json === undefined) {
    throw new RangeError(
      `The AsyncAPI document of contract "${contract.name}" is larger than maxMessageBytes, which is ${maxMessageBytes}. Raise that, or turn discover off.`
    )
  }
  const answer = Exit.succeed(json)
  return { name: "rpc.discover", concurrent: false, opensStream: false, start: () => answer, encodeResult: String }
}
