// Applies RFC 6902 operations without changing the value. Only the lists and objects on an operation's path are copied,
// so every other part keeps its identity.
import { unescapeToken } from "effect/JsonPointer"
import { isList, type Json, type Operation } from "./json.ts"

type Container = Array<Json> | Record<string, Json>

/** Throws if an operation does not fit the value, or is of a kind that weft never sends. */
export const applyPatch = (json: Json, operations: ReadonlyArray<Operation>): Json => {
  // The value stands in a list of its own, so that the empty path needs no special case.
  const root: Array<Json> = [json]
  const copies = new Set<unknown>()

  /** Returns the container that a path points into, copied so that it may be changed, and the last step of the path. */
  const open = (path: string): [Container, string] => {
    if (path !== "" && !path.startsWith("/")) throw misfit()
    let [parent, step]: [Container, string] = [root, "0"]
    for (const token of path.split("/").slice(1)) {
      let child = read(parent, step)
      if (typeof child !== "object" || child === null) throw misfit()
      if (!copies.has(child)) {
        child = isList(child) ? [...child] : { ...child }
        copies.add(child)
        write(parent, step, child)
      }
      parent = child as Container
      step = unescapeToken(token)
    }
    return [parent, step]
  }

  const remove = (path: string): Json => {
    const [parent, step] = open(path)
    const value = read(parent, step)
    if (parent === root) throw misfit()
    if (Array.isArray(parent)) parent.splice(Number(step), 1)
    else delete parent[step]
    return value
  }

  const add = (path: string, value: Json): void => {
    const [parent, step] = open(path)
    if (!Array.isArray(parent) || parent === root) write(parent, step, value)
    else parent.splice(step === "-" ? parent.length : indexIn(step, parent.length + 1), 0, value)
  }

  const replace = (path: string, value: Json): void => {
    const [parent, step] = open(path)
    read(parent, step)
    write(parent, step, value)
  }

  for (const operation of operations) {
    if (operation.op === "remove") remove(operation.path)
    else if (operation.op === "move") add(operation.path, remove(operation.from))
    else if (operation.op === "add" && operation.value !== undefined) add(operation.path, operation.value)
    else if (operation.op === "replace" && operation.value !== undefined) replace(operation.path, operation.value)
    else throw misfit()
  }
  return root[0]
}

const misfit = (): Error => new Error("The patch does not fit the value.")

// RFC 6901 §4: an index has no sign and no leading zero.
const indexIn = (step: string, length: number): number => {
  if (/^(0|[1-9]\d*)$/.test(step) && Number(step) < length) return Number(step)
  throw misfit()
}

const read = (parent: Container, step: string): Json => {
  if (Array.isArray(parent)) return parent[indexIn(step, parent.length)]
  if (Object.hasOwn(parent, step)) return parent[step]
  throw misfit()
}

// Assigning to the key "__proto__" would change the object's prototype.
const write = (parent: Container, step: string, value: Json): void => {
  if (step === "__proto__")
    Object.defineProperty(parent, step, { value, writable: true, enumerable: true, configurable: true })
  else (parent as Record<string, Json>)[step] = value
}
