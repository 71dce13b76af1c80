import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Route } from "weft/server"
import { startServer } from "../../../../test/support/server.ts"
import { runWeft } from "../../../../test/support/weftCommand.ts"

const VALUE = '{"id":1234567890123456789,"more":[1e999,0.12345678901234567890123,1.5],"text":"\\"9007199254740993"}'

/** Answers as a server in a language with 64-bit numbers would. */
const answer = (text: string): Array<string> => {
  const { id, method, params } = JSON.parse(text)
  const reply = (result: string): string => `{"jsonrpc":"2.0","id":${JSON.stringify(id)},"result":${result}}`
  if (id === undefined) return []
  if (method === "Echo") return [reply(JSON.stringify(params))]
  if (method === "Get") return [reply(VALUE)]
  if (method === "Fail") return [`{"jsonrpc":"2.0","id":${id},"error":{"code":1,"message":"No","data":${VALUE}}}`]
  if (method === "rpc.hello") return [reply('{"connection":"c","beatMillis":null,"expiresInMillis":null}')]
  if (method !== "rpc.subscribe") return [reply("{}")]
  const event = `{"topic":"t","key":"k","epoch":"e","offset":1,"value":${VALUE}}`
  return [reply('{"epoch":"e","offset":0,"resumed":false}'), `{"jsonrpc":"2.0","method":"rpc.event","params":${event}}`]
}

const route = Route.raw("/", {
  protocols: ["weft.v1"],
  handler: (connection) =>
    Stream.runForEach(connection.messages, (message) =>
      Effect.forEach(answer(String(message)), (text) => connection.send(text))
    )
})

it.live("refuses an argument with a number that would be rounded", () =>
  Effect.gen(function* () {
    const { url } = yield* startServer({ routes: [route] })
    const refused = { code: 1, stdout: "", stderr: expect.stringContaining("1234567890123456789. Send it as a string") }
    expect(yield* runWeft(["call", url, "Echo", VALUE])).toEqual(refused)
    expect(yield* runWeft(["subscribe", url, "t", "k", "--count", "1", "--presence", VALUE])).toEqual(refused)
    const exact = '["1234567890123456789",9007199254740992,0.1]'
    expect(yield* runWeft(["call", url, "Echo", exact])).toMatchObject({ code: 0, stdout: `${exact}\n` })
  })
)

it.live("prints a server's numbers with every digit", () =>
  Effect.gen(function* () {
    const { url } = yield* startServer({ routes: [route] })
    expect((yield* runWeft(["call", url, "Get"])).stdout).toBe(`${VALUE}\n`)
    expect((yield* runWeft(["call", url, "Fail"])).stderr).toContain(VALUE)
    expect(yield* runWeft(["subscribe", url, "t", "k", "--count", "1"])).toEqual({
      code: 0,
      stdout: `${VALUE}\n`,
      stderr: "Subscribed after e:0.\n"
    })
  })
)
