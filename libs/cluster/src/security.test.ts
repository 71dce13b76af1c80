import { connect } from "node:net"
import { expect, it } from "vitest"
import { keys, query, SOON, startNode } from "../../../test/support/clusterNode.ts"
import { sharedPostgres } from "../../../test/support/postgres.ts"
import { shardsRest } from "../../../test/support/shards.ts"

const postgres = sharedPostgres()
const secret = "a secret of more than thirty-two characters"

it("joins nodes with one secret, and keeps out a node with another or with none", async (context) => {
  const options = { url: await (await postgres(context)).database(), lease: "10 seconds" as const }
  const [a, b] = await Promise.all(["a", "b"].map((name) => startNode(name, { ...options, secret })))
  await shardsRest(options.url, [a.port, b.port])
  await Promise.all([
    expect(startNode("c", { ...options, secret: `not ${secret}` })).rejects.toThrow(
      "does not accept this node's secret"
    ),
    expect(startNode("d", options)).rejects.toThrow("it requires a secret or a certificate")
  ])
  for (const line of ["its secret is not one of this node's", "it offered no secret"])
    await expect.poll(() => [...a.logs, ...b.logs].join(), SOON).toContain(line)
  expect(await query(options.url, "SELECT 1 FROM weft_cluster_runners")).toHaveLength(2)
  expect(new Set(await Promise.all(keys.map(a.where)))).toEqual(new Set(["a", "b"]))
})

it("keeps out a node that skips a step of turning a secret on, since the others could not reach it", async (context) => {
  const server = await postgres(context)
  const joinBeside = async (running: object, joining: object) => {
    const options = { url: await server.database(), lease: "20 seconds" as const }
    const a = await startNode("a", { ...options, ...running })
    await shardsRest(options.url, [a.port])
    return startNode("b", { ...options, ...joining })
  }
  await Promise.all([
    expect(joinBeside({ secret, plaintext: "send" }, { secret })).rejects.toThrow('with plaintext: "accept"'),
    expect(joinBeside({ secret, plaintext: "accept" }, {})).rejects.toThrow("this node has neither")
  ])
})

it("logs ten refusals a minute at most", async (context) => {
  const a = await startNode("a", { url: await (await postgres(context)).database(), secret })
  for (let count = 0; count < 15; count++)
    await new Promise((done) =>
      connect(a.port, "127.0.0.1")
        .on("error", () => {})
        .on("close", done)
        .end("hello")
        .resume()
    )
  expect(a.logs.filter((line) => line.includes("was not admitted"))).toHaveLength(10)
})

it("warns of a port beyond loopback that admits anyone, and of a short secret", async (context) => {
  const server = await postgres(context)
  const warnings = async (options: object) => {
    const { logs } = await startNode("a", { url: await server.database(), ...options })
    return logs.flatMap((line) => /Whoever reaches|may be guessed/.exec(line) ?? [])
  }
  const listenHost = "0.0.0.0"
  const cases = [
    {},
    { listenHost },
    { listenHost, secret },
    { listenHost, secret, plaintext: "accept" },
    { secret: "x" }
  ]
  expect(await Promise.all(cases.map(warnings))).toEqual([
    [],
    ["Whoever reaches"],
    [],
    ["Whoever reaches"],
    ["may be guessed"]
  ])
})
