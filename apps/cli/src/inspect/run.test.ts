// `weft inspect` against a real server. The command runs in this process, since starting one takes most of a second.
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as NodeServices from "@effect/platform-node/NodeServices"
import * as Command from "effect/cli/Command"
import * as ConfigProvider from "effect/ConfigProvider"
import * as Effect from "effect/Effect"
import { expect, it, vi } from "vitest"
import { Export, Notes, Order, startShop, TOKEN } from "../../../../test/support/inspected.ts"
import { scratchFolder } from "../../../../test/support/scratch.ts"
import { inspect } from "./command.ts"
import * as reports from "./reports.ts"

const folder = scratchFolder("inspect")

/** Returns what the command printed, or the message with which it failed. */
const run = async (args: Array<string>, env: Record<string, string> = { WEFT_INSPECT_TOKEN: TOKEN }) => {
  let output = ""
  const spies = [process.stdout, process.stderr].map((stream) =>
    vi.spyOn(stream, "write").mockImplementation((text) => ((output += String(text)), true))
  )
  return Command.runWith(inspect, { version: "" })(args).pipe(
    Effect.match({ onSuccess: () => output, onFailure: ({ message }) => `Failed: ${message}` }),
    Effect.provide([NodeServices.layer, ConfigProvider.layer(ConfigProvider.fromEnv({ env }))]),
    Effect.ensuring(Effect.sync(() => spies.forEach((spy) => spy.mockRestore()))),
    Effect.runPromise
  )
}

it("users' text sends no escape code and forges no line, even into a pipe", async (context) => {
  const text = "\u001b[2J\u009b31m\u0007\u202e\r\nforged"
  const shop = await startShop(context)
  const customer = shop.customer(text)
  await customer.actor(Order, text).Note({ text })
  await customer.job(Export, text).start()
  await customer.subscribe(Notes, text)[Symbol.asyncIterator]().next()
  await shop.loseMail(text, text)
  await shop.getStuck(text, text)
  await expect.poll(() => run([shop.url, "jobs"])).toContain("STARTED BY")
  // An open inspector saves each command the wait for a first sample.
  await shop.inspector().calls.Overview({})
  const actions = [
    [],
    ["connections"],
    ["topics"],
    ["actors", "Order"],
    ["actors", "Order", text],
    ["jobs"],
    ["dead-letters"],
    ["tail", "notes", text, "--count", "1"]
  ]
  for (const args of actions.flatMap((words) => [words, [...words, "--json"]])) {
    const output = await run([shop.url, ...args])
    expect(output, args[0]).toContain("\\u009b31m")
    expect(output, args[0]).not.toMatch(/[^\P{Cc}\n]|\u202e|^forged/mu)
  }
  expect(JSON.parse(await run([shop.url, "connections", "--json"])).users[0].user).toBe(text)
})

it("takes the token from a file, and says what is wrong with a token or the arguments", async (context) => {
  const { url } = await startShop(context)
  const file = join(folder, "token")
  writeFileSync(file, `${TOKEN}\n`)
  expect(await run([url, "jobs", "--token-file", file], { WEFT_INSPECT_TOKEN: "wrong" })).toContain("Export")
  expect(await run([url, "jobs"], { WEFT_TOKEN: TOKEN })).toMatch(/^Failed: There is no token. Set WEFT_INSPECT_TOKEN/)
  expect(await run([url, "jobs"], { WEFT_INSPECT_TOKEN: "wrong" })).toMatch(/^Failed: .*refused.* WEFT_INSPECT_TOKEN/)
  expect(await run([url, "constructor"])).toMatch(/^Failed: Cannot inspect "constructor". Choose from overview, /)
  expect(await run([url, "tail", "notes"])).toBe("Failed: Write it as: weft inspect URL tail TOPIC KEY")
  expect(await run([url, "actors", "Nothing", "a"])).toMatch(/^Failed: .*Nothing/)
  expect(await run([url.replace("inspect", "shop")])).toBe("Failed: That route is not an inspector. Check the path.")
})

it("retries and drops dead letters only where the server allows changes", async (context) => {
  const [locked, open] = [await startShop(context), await startShop(context, { allowChanges: true })]
  expect(await run([locked.url, "drop", await locked.loseMail("a", "kept")])).toMatch(/^Failed: .*read-only/)
  const [first, second] = [await open.loseMail("a", "first"), await open.loseMail("b", "second")]
  expect(await run([open.url, "dead-letters"])).toContain(first)
  open.mail.isDown = false
  expect([await run([open.url, "retry", first]), await run([open.url, "drop", second])]).toEqual([
    "Retried.\n",
    "Dropped.\n"
  ])
  expect(open.mail.sent).toEqual(["first"])
  expect((await run([open.url, "dead-letters", "--watch", "--count", "2"])).match(/Dead letters: none/g)).toHaveLength(
    2
  )
})

it("does not show as empty what could not be read of an actor", () => {
  const empty = { mailboxMessages: 0, alarmCount: 0, alarms: [], outboxCount: 0, outbox: [] }
  const show = (status: string, incomplete: string) => reports.actor({ ...empty, status, incomplete }).join("\n")
  expect(show("unknown", "owner unreachable")).not.toContain("Mailbox")
  expect(show("unknown", "owner unreachable")).toContain("State: none")
  expect(show("idle", "store unavailable")).toContain("Mailbox")
  expect(show("idle", "store unavailable")).not.toContain("none")
})
