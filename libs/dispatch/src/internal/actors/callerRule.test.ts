import { expect, it } from "@effect/vitest"
import { Cause, Effect, Layer, type Scope } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Contract } from "weft"
import { type Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { deskLayer, Desks, messages } from "../../../../../test/support/desk.ts"
import { type LogLine, withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

type Asking = { readonly user: { readonly role: string }; readonly key: string }

/** A token is an id and a role, such as "ann editor". */
const authenticate = ({ token }: { readonly token: string }) =>
  Effect.succeed({ id: token.split(" ")[0], user: { role: token.split(" ")[1], password: "secret" } })
const hello = (token: string) => request(0, "rpc.hello", { token })
const open = (Desk: unknown, more: object = { authenticate }, contract: Contract.Any = Desks) =>
  connect(contract as typeof Desks, { ...more, actors: { Desk: Desk as never } })
const signIn = Effect.fnUntraced(function* (caller: (context: Asking) => unknown, authorize: unknown = "public") {
  const peer = yield* open({ authorize, caller })
  yield* peer.send(hello("ann editor"))
  return peer
})
const who = (id: number, key = "a") => request(id, "Desk.Who", { key })
const brief = (replies: Array<any>) => replies.map(({ result, error }) => error?.code ?? JSON.parse(result))

const test = (
  name: string,
  body: (logs: Array<LogLine>) => Generator<Effect.Effect<any, any, Actors.Hosted<"Desk"> | Scope.Scope>, void, any>
) =>
  it.effect(name, () =>
    withLogs((logs) =>
      Effect.provide(
        Effect.scoped(Effect.gen(() => body(logs))),
        Layer.provide(deskLayer(), [ActorStore.layerMemory, Hub.layerMemory])
      )
    )
  )

test("sends the declared part of the user, whatever the request claims", function* () {
  const peer = yield* signIn(({ user }) => user)
  const claim = { caller: { id: "root" }, callerFields: { role: "viewer" } }
  const replies = yield* peer.send({ ...request(1, "Desk.Who", { key: "a", ...claim }), meta: claim })
  expect(brief(replies)).toEqual([{ id: "ann", role: "editor" }])
})

test("follows a token's renewal, and gives a resend the first reply", function* () {
  const peer = yield* signIn(({ user }) => user)
  const sign = { ...request(1, "Desk.Sign", { key: "a" }), meta: { once: "1" } }
  yield* peer.send(sign)
  yield* peer.send(hello("ann viewer"))
  expect(brief(yield* peer.send(sign, who(2))).map(({ role }) => role)).toEqual(["editor", "viewer"])
})

test("tells the rule the key, and keeps messages in order while it waits", function* () {
  const delays = [20, 0, 0]
  const role = (key: string) => ({ role: key === "own" ? "editor" : "viewer" })
  const peer = yield* signIn(({ key }) => Effect.as(Effect.sleep(delays.shift()!), role(key)))
  expect(yield* peer.send(who(1, "other"), who(2, "other"))).toEqual([])
  yield* TestClock.adjust(20)
  expect(brief(yield* peer.read).map(({ role }) => role)).toEqual(["viewer", "viewer"])
  expect(brief(yield* peer.send(who(3, "own")))).toEqual([{ id: "ann", role: "editor" }])
})

test("runs only after authorize, and fails the message if its value does not match the schema", function* (logs) {
  const peer = yield* signIn(
    ({ key }) => (key === "good" ? { role: "editor" } : { role: "owner" }),
    (key: string) => key !== "locked"
  )
  const replies = yield* peer.send(who(1, "locked"), who(2, "bad"), who(3, "good"))
  expect(brief(replies)).toEqual([-32003, -32603, { id: "ann", role: "editor" }])
  expect(logs).toHaveLength(1)
})

test("has no caller on a route that signs nobody in", function* () {
  expect(brief(yield* (yield* open("public", {})).send(who(1)))).toEqual([null])
})

test("refuses to start if the rule is missing, or could never be used", function* () {
  const why = (...args: Parameters<typeof open>) => Effect.map(Effect.flip(Effect.sandbox(open(...args))), Cause.pretty)
  const rule = { authorize: "public", caller: () => ({ role: "editor" }) }
  const Older = Contract.make("older", { actors: [Actor.expose(Actor.make("Desk", messages), ["Who"])] })
  expect(yield* why("public")).toContain('"Desk" declares a caller')
  expect(yield* why({ ...rule, caller: { role: "editor" } })).toContain('"Desk" declares a caller')
  expect(yield* why(rule, {})).toContain("Add authenticate")
  expect(yield* why(rule, { authenticate }, Older)).toContain("Declare its schema")
  expect(yield* why("public", { authenticate }, Older)).toContain("Use one Actor.make for both")
})
