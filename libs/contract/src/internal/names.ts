// Checks the names that users give to contracts, calls, topics, actors, jobs, messages and views.

/**
 * Throws unless `name` can be stored and can be part of a method name. In a method name, a dot separates the parts and
 * `rpc` is reserved for the protocol.
 */
export const checkName = (
  kind: "contract" | "call" | "topic" | "actor" | "job" | "message" | "view",
  name: string
): void => {
  if (typeof name !== "string" || name === "")
    throw new TypeError(`Each ${kind} needs a name that is a non-empty string.`)
  if (name.includes(".")) {
    throw new TypeError(`The ${kind} name ${JSON.stringify(name)} holds a dot, which the protocol reserves. Remove it.`)
  }
  if (name.includes("\0") || /\p{Cs}/u.test(name)) {
    throw new TypeError(`The ${kind} name ${JSON.stringify(name)} holds a character that cannot be stored. Remove it.`)
  }
  if (name === "rpc") throw new TypeError(`The ${kind} name "rpc" is reserved by JSON-RPC. Choose another.`)
}
