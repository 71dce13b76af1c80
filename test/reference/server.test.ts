import { once } from "node:events"
import { type AddressInfo, createServer } from "node:net"
import { expect, it, onTestFinished } from "vitest"
import { freePort, sharedPostgres } from "../support/postgres.ts"
import { NodeProcess } from "../support/process.ts"
import { shardsRest } from "../support/shards.ts"

const PASSWORD = "kept-out-of-logs"
const getPostgres = sharedPostgres()

const expectOneLine = async (env: Record<string, string>, ...parts: Array<string>) => {
  const server = new NodeProcess(["test/reference/server.ts"], { PORT: "0", ...env })
  onTestFinished(() => server.stop().then(() => {}))
  expect(await server.exited, server.output).toBe(1)
  expect(server.stdout).toBe("")
  expect(server.stderr).toMatch(/^Cannot start\. .+\n$/)
  for (const part of parts) expect(server.stderr).toContain(part)
  expect(server.stderr).not.toContain(PASSWORD)
}

it.each([
  ["Redis", "REDIS_URL", "redis", false],
  ["PostgreSQL", "DATABASE_URL", "postgres", false],
  ["PostgreSQL", "DATABASE_URL", "postgres", true]
])(
  "says in one line that %s is away, without its password (%s, %s, cluster: %s)",
  async (name, variable, scheme, joins) => {
    const place = `127.0.0.1:${await freePort()}`
    const env = {
      [variable]: `${scheme}://weft:${PASSWORD}@${place}`,
      ...(joins && { CLUSTER_PORT: `${await freePort()}` })
    }
    await expectOneLine(env, name, place)
  }
)

it("says in one line that its cluster port is taken", async (context) => {
  const postgres = await getPostgres(context)
  const holder = createServer().listen(0, "127.0.0.1")
  onTestFinished(() => void holder.close())
  await once(holder, "listening")
  const port = `${(holder.address() as AddressInfo).port}`
  await expectOneLine({ DATABASE_URL: postgres.url(), CLUSTER_PORT: port }, "cluster", port)
})

it("says in one line that a running node has another CLUSTER_SECRET", async (context) => {
  const shared = { DATABASE_URL: await (await getPostgres(context)).database() }
  const [first, second] = [`${await freePort()}`, `${await freePort()}`]
  const secrets = ["one", "two", "three"].map((name) => `${PASSWORD}-${name}-${PASSWORD}`)
  const env = { ...shared, PORT: "0", CLUSTER_PORT: first, CLUSTER_SECRET: secrets.slice(0, 2).join() }
  const running = new NodeProcess(["test/reference/server.ts"], env)
  onTestFinished(() => running.stop().then(() => {}))
  await shardsRest(shared.DATABASE_URL, [Number(first)])
  await expectOneLine({ ...shared, CLUSTER_PORT: second, CLUSTER_SECRET: secrets[2] }, "does not accept", first)
  await running.printed(/its secret is not one of this node's/)
  expect(running.output).not.toContain(PASSWORD)
})
