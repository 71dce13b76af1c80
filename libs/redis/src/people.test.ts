import { Effect } from "effect"
import { expect } from "vitest"
import type { Hub } from "weft/hub"
import { attach } from "../../../test/support/attachments.ts"
import { FakeOutlet } from "../../../test/support/FakeOutlet.ts"
import { eventually, redisTests, Room } from "../../../test/support/redisNodes.ts"

const test = redisTests()
const userId = "ann\n}é\0"

const subscribe = Effect.fnUntraced(function* (hub: Hub.Hub["Service"], connectionId: string, showUserId: boolean) {
  const outlet = new FakeOutlet()
  const subscription = attach(hub, outlet, Room, "k", {}, { connectionId, userId, showUserId, onRevoked: () => {} })
  yield* subscription.open
  subscription.start()
  return { outlet, subscription }
})

test("a member's user reaches other nodes, in changes and in the whole list", function* ({ node }) {
  const [a, b] = [yield* node(), yield* node()]
  const { outlet } = yield* subscribe(b, "watcher", false)
  const { subscription } = yield* subscribe(a, "c1", true)
  yield* subscription.track("1")
  const member = { id: "c1", userId, value: 1 }
  yield* eventually(() => expect(outlet.params).toMatchObject([{ joins: [member] }]))
  expect((yield* b.members(Room, "k")).members).toEqual([member])
  subscription.detach()
  yield* eventually(() => expect(outlet.params.at(-1)).toMatchObject({ joins: [], leaves: ["c1"] }))
})

// A node of the first release reads each field as a JSON string, and each value as the member's value.
test("Redis holds a user's id only where it is shown, and within format 1", function* ({ node, command, prefix }) {
  const hub = yield* node()
  yield* (yield* subscribe(hub, "shown", true)).subscription.track("1")
  yield* (yield* subscribe(hub, "hidden", false)).subscription.track("2")
  const [key] = yield* command<Array<string>>("KEYS", `${prefix}:1:*:members`)
  const fields = [JSON.stringify(["shown", userId]), "hidden"].map((id) => JSON.stringify(id))
  expect(yield* command("HMGET", key, ...fields)).toEqual(["1", "2"])
})
