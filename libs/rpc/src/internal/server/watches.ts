// The JSON-RPC text of views: the params of a watch, its result, and the notifications that a watcher gets. Values and
// operations arrive as JSON text, so that watchers can share them.
import * as Schema from "effect/Schema"
import { SchemaCodec } from "#contract"
import { MethodName, type ViewAddress } from "../messages.ts"
import type { ErrorReply } from "./replies.ts"

const address = { actor: Schema.String, key: Schema.String, view: Schema.String }
const after = Schema.optionalKey(Schema.Struct({ tag: Schema.optionalKey(Schema.String) }))

const Mode = Schema.Literals(["tags", "marks"])

/**
 * The two kinds of watch that let a client read its writes when its messages and its patches take different
 * connections. With `tags`, each patch has the tag of the value that it leads to. With `marks`, no value or patch is
 * sent: before each reply to a message, the watch only says which revision and tag the view has reached.
 */
export type WatchMode = typeof Mode.Type

/** The params of `rpc.watch`. Those of `rpc.unwatch` are the same, without `after` and `mode`. */
export const watchParams = new SchemaCodec(
  Schema.Struct({ ...address, after, mode: Schema.optionalKey(Mode) }),
  "params"
)

/** Says which commit a view's value belongs to. */
export interface Revision {
  readonly epoch: string
  readonly revision: number
}

const revisionText = ({ epoch, revision }: Revision): string =>
  `"epoch":${JSON.stringify(epoch)},"revision":${revision}`

/** The result of `rpc.watch`. Leave `json` out if the client has the value already. */
export const watchResult = (at: Revision, tag: string, json: string | undefined): string =>
  `{${revisionText(at)},"tag":"${tag}"${json === undefined ? "" : `,"value":${json}`}}`

const prefixOf = (method: string, { actor, key, view }: ViewAddress): string =>
  `{"jsonrpc":"2.0","method":"${method}","params":${JSON.stringify({ actor, key, view }).slice(0, -1)},`

/** The start of every `rpc.patch` of a view. */
export const patchPrefix = (at: ViewAddress): string => prefixOf(MethodName.patch, at)

/** The most that a message takes besides its value and `patchPrefix`, whether it is a patch or the reply to a watch. */
export const PATCH_ENVELOPE_BYTES = 128

export const operationsPatch = (prefix: string, base: number, revision: number, operations: string): string =>
  `${prefix}"base":${base},"revision":${revision},"ops":${operations}}}`

export const wholePatch = (prefix: string, at: Revision, json: string): string =>
  `${prefix}${revisionText(at)},"value":${json}}}`

/** Adds a tag to the text of either kind of patch. */
export const taggedPatch = (patch: string, tag: string): string => `${patch.slice(0, -2)},"tag":"${tag}"}}`

export const markNotification = (address: ViewAddress, at: Revision, tag: string): string =>
  `${prefixOf(MethodName.mark, address)}${revisionText(at)},"tag":"${tag}"}}`

/** Tells a watcher that its watch has ended. `cause` is the reason for a revocation, or the error of a failure. */
export const watchEnded = (at: ViewAddress, cause: string | ErrorReply): string => {
  const reason = typeof cause === "string" ? cause : (JSON.parse(cause.json) as { message: string }).message
  const error = typeof cause === "string" ? "" : `,"error":${cause.json}`
  return `${prefixOf(MethodName.revoked, at)}"reason":${JSON.stringify(reason)}${error}}}`
}
