// Reads what is stored of a job with this program's schemas, whichever version of the program stored it.
import type { Job } from "weft"
import { convertStored, type NestedValue, type NestedValues, readStored, type VersionedCodec } from "#actors"
import { Versioning } from "#actors"
import type { JobState, Page, Request, StoredEnd } from "./actor/protocol.ts"
import type { Definition } from "./Definition.ts"

const PARTS = { input: "The input", item: "An item", result: "The result", error: "An error" }
type Part = keyof typeof PARTS

/** An item's JSON text, with its offset. */
export interface StoredItem {
  readonly offset: number
  readonly item: string
}

/**
 * The items of some lines that come after an offset. `last` is the offset of the last line. It reads from the end,
 * because a follower that keeps up wants only the last few.
 */
export const itemsIn = (lines: string, last: number, after: number): Array<StoredItem> => {
  const items: Array<StoredItem> = []
  for (let offset = last, end = lines.length - 1; offset > after && end > 0; offset--) {
    const start = lines.lastIndexOf("\n", end - 1) + 1
    items.push({ offset, item: lines.slice(start, end) })
    end = start - 1
  }
  return items.toReversed()
}

const itemVersionAt = ({ itemVersions }: JobState, offset: number): number =>
  itemVersions?.findLast(({ after }) => after < offset)?.version ?? 1

/** Which part of the job an end holds, if any. */
const partOf = (end: StoredEnd): "result" | "error" | undefined =>
  end.status === "done" ? "result" : end.status === "failed" && end.ref === undefined ? "error" : undefined

const latest = new WeakMap<Job.Any, StoredJobs>()

/** The field that records the version of a job's input, by the latest layer that was defined for the job. */
export const inputStampOf = (job: Job.Any) => latest.get(job)?.schemas.input.versioning.stamp

export class StoredJobs implements NestedValues {
  readonly schemas: Record<Part, VersionedCodec>

  /** Throws if the versions cannot work. */
  constructor(job: Job.Any, versions: Definition<Job.Any>["versions"] = {}) {
    for (const name of Object.keys(versions)) {
      if (!Object.hasOwn(PARTS, name))
        throw new TypeError(`The job ${job.name} has versions.${name}. Give versions for input, item, result or error.`)
    }
    const schemaOf = (part: Part): VersionedCodec => ({
      codec: job[part],
      versioning: new Versioning(`the ${part} of ${job.name}`, `${PARTS[part]} of ${job.name}`, versions[part])
    })
    this.schemas = {
      input: schemaOf("input"),
      item: schemaOf("item"),
      result: schemaOf("result"),
      error: schemaOf("error")
    }
    latest.set(job, this)
  }

  /** Returns the decoded input. Like the three below, it throws if what is stored cannot be read. */
  readInput(request: Request): unknown {
    const { schema, stored } = this.inputOf(request)
    return readStored(schema, stored)
  }

  /** Returns the input's JSON text in this program's version. */
  currentInput(request: Request): string {
    const { schema, stored } = this.inputOf(request)
    return convertStored(schema, stored)
  }

  /** Returns the items in this program's version. */
  currentItems(state: JobState, items: Array<StoredItem>): Array<StoredItem> {
    const { item: schema } = this.schemas
    if (state.itemVersions === undefined && schema.versioning.version === 1) return items
    return items.map(({ offset, item }) => ({
      offset,
      item: convertStored(schema, { json: item, version: itemVersionAt(state, offset) })
    }))
  }

  /** Returns the JSON text of an ended job's end in this program's version. */
  currentEnd(state: JobState): string {
    const end = JSON.parse(state.end!) as StoredEnd
    const value = this.valueOfEnd(state)
    if (value === undefined || value.stored.version === value.schema.versioning.version) return state.end!
    return JSON.stringify({ ...end, [partOf(end)!]: JSON.parse(convertStored(value.schema, value.stored)) })
  }

  /** Throws if this program could not run the job's next attempt. */
  checkRunnable(state: JobState, request: Request): void {
    this.readInput(request)
    if (state.count === 0) return
    const offsets = [1, ...(state.itemVersions ?? []).map(({ after }) => after + 1)]
    for (const offset of offsets)
      if (offset <= state.count) this.schemas.item.versioning.checkSteps(itemVersionAt(state, offset))
  }

  /** Returns the state for an attempt that this program runs, whose items will have its version. */
  withItemVersion(state: JobState): JobState {
    const { version } = this.schemas.item.versioning
    if (itemVersionAt(state, state.count + 1) === version) return state
    const earlier = (state.itemVersions ?? []).filter(({ after }) => after < state.count)
    return { ...state, itemVersions: [...earlier, { after: state.count, version }] }
  }

  /** Returns the state of a job that this program has ended. */
  withEnd(state: JobState, end: StoredEnd): JobState {
    const part = partOf(end)
    const endVersion = part === undefined ? 1 : this.schemas[part].versioning.version
    return { ...state, end: JSON.stringify(end), ...(endVersion !== 1 && { endVersion }) }
  }

  // The rest tells a dry run where the user's values are.

  inState(value: unknown): Array<NestedValue> {
    const state = value as JobState | null
    if (state === null) return []
    const end = this.valueOfEnd(state)
    return [...this.itemsOf(state, state.tail, state.count), ...(end === undefined ? [] : [end])]
  }

  inEntry(collection: string, key: string | number, value: unknown, state: unknown): Array<NestedValue> {
    if (collection === "start") return [this.inputOf((value as { request: Request }).request)]
    const { id, lines } = value as Page
    return (state as JobState | null)?.id === id ? this.itemsOf(state as JobState, lines, key as number) : []
  }

  inMessage(name: string, input: unknown): Array<NestedValue> {
    return name === "Enqueue" ? [this.inputOf((input as { request: Request }).request)] : []
  }

  private inputOf({ input, version = 1 }: Request): NestedValue {
    return { schema: this.schemas.input, stored: { json: input, version } }
  }

  private itemsOf(state: JobState, lines: string, last: number): Array<NestedValue> {
    return itemsIn(lines, last, 0).map(({ offset, item }) => ({
      schema: this.schemas.item,
      stored: { json: item, version: itemVersionAt(state, offset) }
    }))
  }

  private valueOfEnd({ end: text, endVersion = 1 }: JobState): NestedValue | undefined {
    const end = text === undefined ? undefined : (JSON.parse(text) as StoredEnd)
    const part = end && partOf(end)
    if (part === undefined) return undefined
    return {
      schema: this.schemas[part],
      stored: { json: JSON.stringify(Reflect.get(end!, part)), version: endVersion }
    }
  }
}
