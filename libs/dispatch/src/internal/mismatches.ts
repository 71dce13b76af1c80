// Reports clients whose contract does not match the server's: those that are outdated, and those that send invalid
// params. The lines name no user, and quote nothing that a client sent but its version.
import { AsyncApi, type Contract } from "weft"
import type { Issues } from "#contract"
import { type ErrorReply, errors } from "#rpc"
import type { Connection } from "./Connection.ts"

const reported = new WeakSet<Connection>()

/** Returns the error for each request of an outdated client. Its connection is logged and counted once. */
export const refuseOutdated = (connection: Connection): ErrorReply => {
  const { route, version, context } = connection
  const { minVersion, meter } = route
  if (!reported.has(connection)) {
    reported.add(connection)
    if (meter !== undefined) meter.outdatedClients++
    route.warn("An outdated client was turned away.", { connection: context.connectionId, version, minVersion })
  }
  return errors.outdated(version, minVersion)
}

/**
 * Logs which fields of a request were invalid. `method` must be the name of one that exists. An issue's message may
 * quote the value, so it is left out. A key that the contract does not declare may be data too, and is shown as `*`.
 */
export const reportInvalidParams = ({ route, version, context }: Connection, method: string, issues: Issues): void => {
  const declared = fieldNamesOf(route.contract)
  const paths = issues.map(({ path }) => ["params", ...path.map((key) => (declared.has(key) ? key : "*"))].join("."))
  const fields = [...new Set(paths)].join(", ")
  route.warn(`${method} was sent invalid params.`, { connection: context.connectionId, version, fields })
}

const fieldNames = new WeakMap<Contract.Any, Set<unknown>>()

/** The name of every field in a contract's messages. They come from its JSON Schemas, which every kind of schema has. */
const fieldNamesOf = (contract: Contract.Any): ReadonlySet<unknown> => {
  let names = fieldNames.get(contract)
  if (names !== undefined) return names
  fieldNames.set(contract, (names = new Set()))
  try {
    const parts: Array<unknown> = [AsyncApi.make(contract)]
    for (const part of parts) {
      if (typeof part !== "object" || part === null) continue
      if ("properties" in part) for (const name of Object.keys(part.properties ?? {})) names.add(name)
      for (const inner of Object.values(part)) parts.push(inner)
    }
  } catch {
    // A contract need not have an AsyncAPI document. Its lines then name no field.
  }
  return names
}
