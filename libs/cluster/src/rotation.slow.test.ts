import { expect, it } from "vitest"
import { Actors } from "weft/actors"
import { nodeCertificates } from "../../../test/support/certificates.ts"
import { keys, startNode } from "../../../test/support/clusterNode.ts"
import { Notebook } from "../../../test/support/notebook.ts"
import { sharedPostgres } from "../../../test/support/postgres.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import { shardsRest } from "../../../test/support/shards.ts"

const postgres = sharedPostgres()
const [OLD, NEW] = ["old", "new"].map((name) => name.repeat(12))

it(
  "turns a secret and certificates on, and rotates the secret, in rolling restarts under load",
  { timeout: 180_000 },
  async (context) => {
    requireProgram(context, "openssl")
    const { node: tls } = nodeCertificates()
    const url = await (await postgres(context)).database()
    const common = { url, lease: "40 seconds", routeTimeout: "1 minute" } as const
    const nodes = await Promise.all(["a", "b"].map((name) => startNode(name, common)))
    const logs = nodes.map((node) => node.logs)
    let written = 0
    const writeAll = async (node: (typeof nodes)[number]) => {
      const counts = await Promise.all(keys.map((key) => node.run(Actors.ask(Notebook, key).Write({ text: "x" }))))
      written++
      expect(counts).toEqual(keys.map(() => written))
    }
    for (const step of [
      { tls, secret: OLD, plaintext: "send" },
      { tls, secret: OLD, plaintext: "accept" },
      { tls, secret: OLD },
      { tls, secret: [NEW, OLD] },
      { tls, secret: NEW }
    ] as const) {
      for (const [index, name] of ["a", "b"].entries()) {
        const state = { isRestarting: true }
        const restart = async () => {
          await nodes[index].stop()
          nodes[index] = await startNode(name, { ...common, ...step })
          logs.push(nodes[index].logs)
          await shardsRest(
            url,
            nodes.map(({ port }) => port)
          )
        }
        const load = async () => {
          while (state.isRestarting) await writeAll(nodes[1 - index])
        }
        await Promise.all([restart().finally(() => (state.isRestarting = false)), load()])
        for (const node of nodes) await writeAll(node)
      }
    }
    // A node that stops in the middle of a handshake is reported, but no node may have found fault with another.
    expect(
      logs.flat().filter((line) => /not accept|is not one of|offered no|was refused|has neither/.test(line))
    ).toEqual([])
  }
)
