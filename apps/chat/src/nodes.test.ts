import { connect } from "node:net"
import { describe, expect, it, type TestContext } from "vitest"
import { PromiseClient } from "weft/client"
import { freePort } from "../../../test/support/postgres.ts"
import { NodeProcess } from "../../../test/support/process.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import { Redis } from "../../../test/support/redis.ts"
import { Chat, Lines, Room } from "./contract.ts"

const unset = { PORT: "0", SQLITE_PATH: ":memory:", REDIS_URL: "", DATABASE_URL: "", CLUSTER_PORT: "" }
const [CHAT, CLUSTER] = ["apps/chat/src/main.ts", "scripts/cluster.ts"]

const run = ({ onTestFinished }: TestContext, program: string, env: Record<string, string> = {}) => {
  const app = new NodeProcess([program], { ...unset, ...env })
  onTestFinished(async () => {
    await app.stop("SIGINT")
  })
  return app
}

const refusal = async (context: TestContext, program: string, env: Record<string, string>) => {
  const app = run(context, program, env)
  expect(await app.exited).toBe(1)
  return app.output
}

const enter = ({ onTestFinished }: TestContext, port: string, name: string) => {
  const client = PromiseClient.make(Chat, { url: `ws://127.0.0.1:${port}/chat`, token: name })
  onTestFinished(client.close)
  const seen = { lines: [] as Array<string>, people: [] as Array<string> }
  const follow = async () => {
    for await (const item of client.subscribe(Lines, "lobby", { presence: { typing: false } })) {
      if (item._tag === "Event") seen.lines.push(`${item.value.sequence} ${item.value.author}: ${item.value.text}`)
      if (item._tag === "Presence") seen.people = item.members.map(({ value }) => value.name).toSorted()
    }
  }
  // Closing the client ends this, and any other failure shows as missing lines.
  follow().catch(() => {})
  return { seen, room: client.actor(Room, "lobby"), close: client.close }
}

const isRunning = (pid: string) => {
  try {
    return process.kill(Number(pid), 0)
  } catch {
    return false
  }
}

const isListening = (port: string) =>
  new Promise((resolve) => {
    const socket = connect(Number(port), "127.0.0.1", () => resolve(socket.destroy().destroyed))
    socket.on("error", () => resolve(false))
  })

it.concurrent("nodes on PostgreSQL alone share lines and presence, and Ctrl+C stops it all", async (context) => {
  requireProgram(context, "psql")
  const cluster = run(context, CLUSTER)
  await cluster.printed(/Ctrl\+C/)
  const ports = [...cluster.stdout.matchAll(/(?:runs at |is at http:\/\/)127\.0\.0\.1:(\d+)/g)].map(([, port]) => port)
  expect(new Set(ports).size).toBe(4)
  const [ada, bob] = [enter(context, ports[1], "Ada"), enter(context, ports[2], "Bob")]
  for (const { seen } of [ada, bob]) await context.expect.poll(() => seen.people).toEqual(["Ada", "Bob"])

  await ada.room.Post({ text: "hello" })
  await bob.room.Post({ text: "hi" })
  for (const { seen } of [ada, bob]) await context.expect.poll(() => seen.lines).toEqual(["1 Ada: hello", "2 Bob: hi"])
  bob.close()
  const eve = enter(context, ports[3], "Eve")
  expect(await eve.room.Recent()).toMatchObject([{ text: "hello" }, { text: "hi" }])
  await context.expect.poll(() => ada.seen.people).toEqual(["Ada", "Eve"])

  await cluster.stop("SIGINT")
  // The nodes stop first, and another program may have their ports by now.
  const pids = Array.from(cluster.stdout.matchAll(/\(process (\d+)\)/g), ([, pid]) => pid)
  expect(pids.map(isRunning)).toEqual([false, false, false])
  expect(await isListening(ports[0])).toBe(false)
})

// One at a time, beside the test above, which spends much of its time waiting.
describe.concurrent("a wrong setup", () => {
  const inTurn = { concurrent: false }

  it.for([
    ["Redis", "REDIS_URL", "redis"],
    ["PostgreSQL", "DATABASE_URL", "postgres"]
  ])(
    "says in one line, with no password, that %s cannot be reached",
    inTurn,
    async ([name, variable, scheme], context) => {
      const port = await freePort()
      const output = await refusal(context, CHAT, { [variable]: `${scheme}://weft:s3cret@127.0.0.1:${port}` })
      expect(output).toMatch(new RegExp(`^.*${name} at 127.0.0.1:${port}.* Check ${variable}\\.\n$`))
      expect(output).not.toContain("s3cret")
    }
  )

  it("refuses a CLUSTER_PORT that is no port, or that would split the conversation", inTurn, async (context) => {
    const outputs = await Promise.all(["0", "9000"].map((port) => refusal(context, CHAT, { CLUSTER_PORT: port })))
    expect(outputs).toEqual([
      'CLUSTER_PORT is "0". Use a number from 1 to 65535.\n',
      "CLUSTER_PORT needs DATABASE_URL too, or each node would have only a part of the conversation.\n"
    ])
  })

  it("warns that Redis alone serves only one node", inTurn, async (context) => {
    const redis = await Redis.make(context)
    context.onTestFinished(() => redis.remove())
    const [warning] = await run(context, CHAT, { REDIS_URL: redis.url() }).printed(/Run only one node.*\n/)
    expect(warning).toContain("also set DATABASE_URL and CLUSTER_PORT.")
    expect(await redis.command("DBSIZE"), "keys of the hub").toBeGreaterThan(0)
  })
})
