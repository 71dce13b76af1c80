// The many-node fault test with the actors and the hub in one PostgreSQL, and no other service.
import { expect } from "vitest"
import { expectReset, frozenNode, isolatedNode, killedNode, rollingRestart, splitBetweenNodes } from "./nodesFaults.ts"
import { scenariosOn, type Stage } from "./nodesStage.ts"

const scenario = scenariosOn(async () => ({ redis: undefined }))

const CUT_ALL =
  "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND client_port > 0"

const outages: Record<string, (postgres: Stage["postgres"]) => Promise<unknown>> = {
  "a restart of PostgreSQL": (postgres) => postgres.restart(),
  "a crash of PostgreSQL": (postgres) => postgres.kill().then(() => postgres.start()),
  "the end of every connection to PostgreSQL": (postgres) => postgres.psql(postgres.url(), CUT_ALL)
}

for (const [name, strike] of Object.entries(outages)) {
  scenario(`${name} loses nothing, and gives no gap`, async ({ postgres, finish }) => {
    await strike(postgres)
    const { failedSays, keysWithGaps } = await finish()
    expect(keysWithGaps).toEqual([])
    expect(["Unpublished"]).toEqual(expect.arrayContaining(failedSays))
  })
}

scenario("a failover of PostgreSQL gives a gap, and actors lose nothing", (stage) =>
  expectReset(stage, stage.load.keys, () => stage.postgres.failOver())
)

splitBetweenNodes(scenario)
isolatedNode(scenario)
rollingRestart(scenario)
frozenNode(scenario)
killedNode(scenario)
