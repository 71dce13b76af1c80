// Which connections between nodes are admitted, over real sockets but with no database.
import { Effect, Layer, Redacted } from "effect"
import { SocketServer } from "effect/socket"
import { TestClock } from "effect/testing"
import { once } from "node:events"
import { connect } from "node:net"
import * as Tls from "node:tls"
import { describe, expect, it, onTestFinished, type TestContext } from "vitest"
import { nodeCertificates } from "../../../test/support/certificates.ts"
import { SOON, startLayer } from "../../../test/support/clusterNode.ts"
import { freePort } from "../../../test/support/postgres.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import { MAX_WAITING, probe, socketServer } from "./internal/membership/sockets.ts"
import type { SecurityOptions } from "./internal/security/options.ts"
import { makeSecurity } from "./internal/security/Security.ts"

const host = "127.0.0.1"
const [OLD, NEW, OTHER] = ["old", "new", "other"].map((name) => name.repeat(12))
const security = (options: SecurityOptions, at = host) => Effect.runPromise(makeSecurity(options, at))
const certificates = (context: TestContext) => (requireProgram(context, "openssl"), nodeCertificates())

/** Listens as a node does. `events` has each warning, and "admitted" for each connection that could carry messages. */
const listen = async (options: SecurityOptions, at?: string) => {
  const events: Array<string> = []
  const port = await freePort()
  const own = await security(options, at)
  const run = Effect.flatMap(Effect.service(SocketServer.SocketServer), (server) =>
    Effect.forkScoped(server.run(() => Effect.sync(() => events.push("admitted"))))
  )
  await startLayer(
    Layer.effectDiscard(run).pipe(
      Layer.provide(socketServer({ host, port }, own, (_, line) => events.push(line))),
      // Time stands still, so a connection that is closed was not closed by its deadline.
      Layer.provide(TestClock.layer())
    )
  )
  return { port, events, refusesPlaintext: !own.acceptsPlaintext }
}

/** Returns what the dialer and the listener make of one connection. */
const meet = async (dialer: SecurityOptions, listener: SecurityOptions, listenerHost?: string) => {
  const { port, events, refusesPlaintext } = await listen(listener, listenerHost)
  const dialed = Effect.match(probe(await security(dialer), { host, port }, refusesPlaintext), {
    onSuccess: () => "connected",
    onFailure: ({ message }) => message
  })
  const result = await Effect.runPromise(dialed)
  await expect.poll(() => events.length, SOON).toBeGreaterThan(0)
  expect([result, ...events].join()).not.toMatch(/oldold|newnew|otherother|PRIVATE/)
  return [result, ...events]
}

const ADMITTED = ["connected", "admitted"]
const refusal = (dialerSays: string, listenerSays: string) => [
  expect.stringContaining(dialerSays),
  expect.stringMatching(`^A connection from 127.0.0.1 was not admitted: .*${listenerSays}`)
]

describe("a secret", () => {
  it.each<[string, SecurityOptions, SecurityOptions]>([
    ["the same secret", { secret: OLD }, { secret: Redacted.make(OLD) }],
    ["a dialer that has the next secret too", { secret: [NEW, OLD] }, { secret: OLD }],
    ["a listener that has the next secret too", { secret: OLD }, { secret: [NEW, OLD] }],
    ["a listener that has dropped the old secret", { secret: [OLD, NEW] }, { secret: NEW }],
    ["a listener that still sends plaintext", { secret: OLD, plaintext: "accept" }, { secret: OLD, plaintext: "send" }]
  ])("admits, with no warning, %s", async (_, dialer, listener) => {
    expect(await meet(dialer, listener)).toEqual(ADMITTED)
  })

  it.each<[string, SecurityOptions, SecurityOptions, string, string]>([
    ["is wrong", { secret: [OTHER, NEW] }, { secret: OLD }, "does not accept this node's secret", "its secret is not"],
    ["the dialer lacks", {}, { secret: OLD }, "it requires a secret", "it offered no secret"],
    ["the listener lacks", { secret: OLD }, {}, "did not prove that it has the secret", "this node has neither"]
  ])("that %s is refused, and both ends say why", async (_, dialer, listener, dialerSays, listenerSays) => {
    expect(await meet(dialer, listener)).toEqual(refusal(dialerSays, listenerSays))
  })

  it("is not made up for by a certificate, in either direction", async (context) => {
    const { node } = certificates(context)
    expect(await meet({ secret: OLD }, { tls: node })).toEqual(refusal("did not prove", "(it hung up|it showed none)"))
    expect(await meet({ tls: node }, { secret: OLD })).toEqual(
      refusal("did not agree to mutual TLS", "offered no secret")
    )
  })
})

describe("a certificate", () => {
  it("admits a node of the same CA, or of either CA while they are rotated", async (context) => {
    const { node, stranger } = certificates(context)
    expect(await meet({ tls: node }, { tls: { ...node, key: Redacted.make(node.key) } })).toEqual(ADMITTED)
    const ca = node.ca + stranger.ca
    expect(await meet({ tls: { ...stranger, ca } }, { tls: { ...node, ca } })).toEqual(ADMITTED)
  })

  it("of another CA is refused in either role, and both ends say why", async (context) => {
    const { node, stranger } = certificates(context)
    const trusting = { tls: { ...stranger, ca: node.ca + stranger.ca } }
    expect(await meet(trusting, { tls: node })).toEqual(
      refusal("refuses this node's certificate", "was refused \\(SELF")
    )
    expect(await meet({ tls: node }, trusting)).toEqual(refusal("was refused (SELF", "refuses this node's certificate"))
  })

  it("must name the host that is dialed, or else the servername at both ends", async (context) => {
    const { node, named } = certificates(context)
    const byName = { tls: { ...named, servername: "nodes.test" } }
    expect(await meet(byName, byName)).toEqual(ADMITTED)
    expect(await meet({ tls: node }, { tls: named }, "nodes.test")).toEqual(refusal("ALTNAME_INVALID", "refuses this"))
    const both = { tls: { ...node, servername: "localhost" } }
    expect(await meet({ tls: { ...named, servername: "any.test" } }, both)).toEqual(
      refusal("refuses this node's certificate", "it lacks tls.servername")
    )
  })

  it("is required of a client that trusts the node", async (context) => {
    const { node } = certificates(context)
    const { port, events } = await listen({ tls: node })
    const client = Tls.connect({ host, port, ca: node.ca }).on("error", () => {})
    client.write(Buffer.of(1))
    await new Promise((resolve) => client.resume().on("close", resolve))
    expect(events).toEqual([expect.stringContaining("its certificate was refused (it showed none)")])
  })

  it("and a secret are both required if both are set", async (context) => {
    const { node: tls } = certificates(context)
    expect(await meet({ tls, secret: [NEW, OLD] }, { tls, secret: OLD })).toEqual(ADMITTED)
    expect(await meet({ tls, secret: NEW }, { tls, secret: OLD })).toEqual(
      refusal("does not accept", "its secret is not")
    )
    expect(await meet({ secret: OLD }, { tls, secret: OLD })).toEqual(
      refusal("did not prove", "(it hung up|it showed none)")
    )
  })

  it("that no node would admit fails at the start", async (context) => {
    const { node, named, stranger, serverOnly } = certificates(context)
    await expect(security({ tls: named })).rejects.toThrow("ERR_TLS_CERT_ALTNAME_INVALID")
    await expect(security({ tls: serverOnly })).rejects.toThrow("INVALID_PURPOSE")
    await expect(security({ tls: { ...node, ca: stranger.ca } })).rejects.toThrow("its certificate was refused")
    await expect(security({ tls: { ...node, ca: "ca.pem" } })).rejects.toThrow("its certificate was refused")
    await expect(security({ tls: { ...node, key: stranger.key } })).rejects.toThrow("Give cert and its key as PEM text")
  })
})

it.each<[SecurityOptions, string]>([
  [{ secret: "" }, "secret is empty"],
  [{ secret: [] }, "secret is empty"],
  [{ secret: [OLD, Redacted.make(" ")] }, "secret is empty"],
  [{ tls: { cert: "c", key: "k", ca: "" } }, "tls.ca is missing"],
  [{ plaintext: "accept" }, "neither secret nor tls"],
  [{ secret: OLD, plaintext: false as never }, "plaintext is false"]
])("refuses the options %j", async (options, message) => {
  await expect(security(options)).rejects.toThrow(message)
})

it("closes the oldest of too many silent connections, and still admits a node", async () => {
  const { port, events } = await listen({ secret: OLD })
  const open = async () => {
    const socket = connect({ host, port }).on("error", () => {})
    onTestFinished(() => void socket.destroy())
    await once(socket, "connect")
    return socket
  }
  const oldest = (await open()).resume()
  const closed = new Promise((resolve) => oldest.on("close", resolve))
  for (let count = 0; count < MAX_WAITING; count++) await open()
  await closed
  await Effect.runPromise(probe(await security({ secret: OLD }), { host, port }, true))
  await expect.poll(() => events, SOON).toContain("admitted")
})
