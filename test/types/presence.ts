// Each case is a program with presence that differs from a correct one by one mistake.
import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const correct = `
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Contract, peopleOf, Topic } from "weft"
import type { PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { Route } from "weft/server"

const Cursors = Topic.make("cursors", {
  presenceInput: Schema.Struct({ x: Schema.Int }),
  presence: Schema.Struct({ at: Schema.Int, name: Schema.String })
})
const Here = Topic.make("here", { presence: Schema.String })
const News = Topic.make("news", { event: Schema.String })
const Api = Contract.make("api", { topics: [Cursors, Here, News] })

Route.contract("/", Api, {
  authenticate: ({ token }) => Effect.succeed({ id: token, user: { name: token } }),
  topics: {
    cursors: { authorize: "public", showUserId: true, presence: ({ x }, { user }) => ({ at: x, name: user.name }) },
    here: { authorize: "public", showUserId: true },
    news: "public"
  }
})
Hub.publish(News, "a", "hello")
Effect.map(Hub.members(Cursors, "a"), ({ members }) => members[0].value.at + members[0].userId!)

declare const client: PromiseClient.PromiseClient<typeof Api>
await client.track(Cursors, "a", { x: 1 })
for await (const item of client.subscribe(Cursors, "a", { presence: { x: 2 } })) {
  if (item._tag === "Presence") peopleOf(item.members).map(({ value }) => value.name)
}

// Generic code that knows nothing of presenceInput.
export const enter = <C extends Contract.Any, T extends C["topics"][number]>(
  other: PromiseClient.PromiseClient<C>,
  topic: T,
  presence: Topic.Presence<T>
) => [other.subscribe(topic, "a", { presence }), other.track(topic, "a", presence)]
export const feed = <A>(event: Schema.Codec<A, unknown>): Topic.Topic<"feed", A> => Topic.make("feed", { event })
export const post = <A>(event: Schema.Codec<A, unknown>, value: A) => Hub.publish(Topic.make("t", { event }), "a", value)
`

const mistakes = [
  {
    name: "a presenceInput with no rule",
    from: /cursors: \{.*/,
    to: 'cursors: "public",',
    says: "RuleWithPresenceFunction"
  },
  { name: "a rule that does not convert", from: /, presence: \(\{ x.*/, to: " },", says: "'presence' is missing" },
  {
    name: "a rule that returns the input",
    from: "{ at: x, name: user.name }",
    to: "{ x }",
    says: "Answer<{ readonly at"
  },
  { name: "a publish to presence alone", from: "publish(News", to: "publish(Here", says: "type 'never'" },
  { name: "tracking what others see", from: "{ x: 1 }", to: '{ at: 1, name: "" }', says: "'at' does not exist" },
  { name: "a topic with no schema", from: /$/, to: 'Topic.make("t", {})', says: "NeedsEventOrPresence" },
  {
    name: "a presenceInput without presence",
    from: /$/,
    to: 'Topic.make("t", { event: Schema.Int, presenceInput: Schema.Int })',
    says: "presence"
  },
  {
    name: "showUserId on a topic without presence",
    from: 'news: "public"',
    to: 'news: { authorize: "public", showUserId: true }',
    says: "true"
  }
]

const messages = compile([correct, ...mistakes.map(({ from, to }) => correct.replace(from, to))])

it("a correct program with presence compiles", () => {
  expect(messages[0]).toEqual([])
})

it.each(mistakes)("$name is one compile error", (mistake) => {
  expect(messages[mistakes.indexOf(mistake) + 1]).toEqual([expect.stringMatching(mistake.says)])
})
