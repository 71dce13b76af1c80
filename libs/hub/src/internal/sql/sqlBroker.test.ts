// Holds both databases to what every broker must do.
import { Effect } from "effect"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, beforeEach, describe } from "vitest"
import { brokerSuite } from "../../../../../test/support/brokerSuite.ts"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { postgresBroker, sqliteBroker } from "../../../../../test/support/sqlHub.ts"

const folder = mkdtempSync(join(tmpdir(), "weft-hub-"))
afterAll(() => rmSync(folder, { recursive: true }))
brokerSuite("SQLite", sqliteBroker({ path: join(folder, "hub.db"), pollInterval: 5 }), { shared: true })

const postgres = sharedPostgres()
describe("with a server", () => {
  let url: string
  beforeEach(async (context) => void (url = (await postgres(context)).url()))
  brokerSuite(
    "PostgreSQL",
    Effect.suspend(() => postgresBroker({ url })),
    { shared: true }
  )
})
