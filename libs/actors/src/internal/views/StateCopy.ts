// A private copy of one actor's stored state, from which views are computed. The actor's own state will not do: a turn
// may change it in place and then fail, and each commit replaces all of its objects. This copy changes by patches, so
// its unchanged parts keep their identity, and need no decoding, encoding or comparing further on.
import { formatIssues, IncrementalCodec } from "#contract"
import { applyPatch, diff, type Json, type Operation } from "#rpc"
import type { Behavior } from "../definition/Behavior.ts"
import type { Row } from "../store/Store.ts"

/** The operations that lead from one state to the next, as JSON text. */
export const operationsText = (before: Json, after: unknown): string => JSON.stringify(diff(before, after as Json))

/** Whether the row holds a state in the form that this program writes, so that it needs no `initial` or upgrade. */
export const isCurrent = (behavior: Behavior, row: Row | undefined): row is Row & { readonly state: string } =>
  row?.state !== undefined && row.stateVersion === behavior.version

export class StateCopy {
  /** Whether the JSON is exactly what the store holds. Only then do the operations of another node fit it. */
  isVerbatim = false
  /** The length of the state's text, when it was last replaced whole. */
  textLength = 0
  private json: Json = null
  /** Why the stored state cannot be read, if it cannot. */
  private failure: { readonly cause: unknown } | undefined = undefined
  private readonly decoder: IncrementalCodec
  private readonly behavior: Behavior
  private readonly key: string

  constructor(behavior: Behavior, key: string) {
    this.behavior = behavior
    this.key = key
    this.decoder = new IncrementalCodec(behavior.state, "decode")
  }

  /** Returns the decoded state, frozen. It is the same object until it changes. Throws if it cannot be read. */
  read(): unknown {
    if (this.failure !== undefined) throw this.failure.cause
    if (this.behavior.hasPlainState) return this.json
    const decoded = this.decoder.convert(this.json)
    if (decoded._tag === "Success") return decoded.success
    throw new Error(`The state of ${this.behavior.name} does not match its schema: ${formatIssues(decoded.failure)}`)
  }

  /** Takes on the state of a row. `encoded` is the row's state before it became text, which saves parsing it. */
  replace(row: Row | undefined, encoded?: unknown): void {
    const { behavior } = this
    try {
      const text = isCurrent(behavior, row) ? row.state : behavior.writeState(behavior.readState(this.key, row)).text
      this.textLength = text.length
      const next = (encoded ?? JSON.parse(text)) as Json
      if (behavior.hasPlainState) this.json = next
      // Going through text makes the new parts copies, which share nothing with the actor's own state.
      else this.patch(JSON.parse(operationsText(this.json, next)) as Array<Operation>)
      this.isVerbatim = isCurrent(behavior, row)
      this.failure = undefined
    } catch (cause) {
      this.isVerbatim = false
      this.failure = { cause }
    }
  }

  /** Throws, and changes nothing, if the operations do not fit. */
  patch(operations: ReadonlyArray<Operation>): void {
    this.json = applyPatch(this.json, operations)
  }
}
