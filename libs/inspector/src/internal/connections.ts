// Answers the calls about connections.
import * as Effect from "effect/Effect"
import type { InspectedServer } from "#server"
import { clipName, matcher, MAX_ROWS, scan, TopRows } from "./bounds.ts"
import type { Input, Output } from "./contract.ts"

const userOf = ({ userId }: { readonly userId: string | undefined }): string | null =>
  userId === undefined ? null : clipName(userId)

export const listUsers = Effect.fnUntraced(function* (server: InspectedServer, { search }: Input<"Users">) {
  const matches = matcher(search)
  const routes = new Map<string, number>()
  const users = new Map<string | null, { user: string | null; connections: number; bufferedBytes: number }>()
  yield* scan(server.connections(), (connection) => {
    routes.set(connection.route, (routes.get(connection.route) ?? 0) + 1)
    const user = userOf(connection)
    if (!matches(user ?? "")) return
    const row = users.get(user) ?? { user, connections: 0, bufferedBytes: 0 }
    users.set(user, row)
    row.connections++
    row.bufferedBytes += connection.bufferedBytes
  })
  const top = new TopRows<Output<"Users">["users"][number]>((a, b) => b.connections - a.connections)
  yield* scan(users.values(), (row) => top.offer(row))
  const byRoute = Array.from(routes, ([route, connections]) => ({ route, connections }))
  return { routes: byRoute.sort((a, b) => b.connections - a.connections), matches: top.count, users: top.rows }
})

export const listConnections = Effect.fnUntraced(function* (server: InspectedServer, { user }: Input<"Connections">) {
  const connections: Array<Output<"Connections">["connections"][number]> = []
  let matches = 0
  yield* scan(server.connections(), (connection) => {
    if (userOf(connection) !== user || matches++ >= MAX_ROWS) return
    const { id, route, transport, address, bufferedBytes } = connection
    connections.push({ id, route, transport, address: address && clipName(address), bufferedBytes })
  })
  return { matches, connections }
})
