// Refuses a request for which the memory budget has no room.
import { type ErrorReply, errors } from "#rpc"
import { memory } from "#runtime"
import type { Connection } from "./Connection.ts"

/** The shortest wait that a refused client is told. */
export const MEMORY_RETRY_MILLIS = 1000

/** Counts and logs the refusal, and returns its reply. The wait varies, so that a crowd does not come back together. */
export const refuseForMemory = (connection: Connection, pool: keyof typeof memory.pools): ErrorReply => {
  memory.pools[pool].refusals++
  connection.log("Warn", `Memory is short, so a client that has its share of ${pool} was refused more.`)
  return errors.shortOfMemory(Math.round(MEMORY_RETRY_MILLIS * (1 + Math.random())))
}
