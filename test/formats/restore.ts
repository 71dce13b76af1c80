// Copies a fixture into a database of its own, for one test.
import { execFileSync } from "node:child_process"
import { copyFileSync } from "node:fs"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import type { TestContext } from "vitest"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { sharedPostgres } from "../support/postgres.ts"
import { requireProgram } from "../support/programs.ts"
import { scratchFolder } from "../support/scratch.ts"
import { fixtures } from "./program.ts"

/**
 * Returns a function for each kind of database, which restores a fixture. `query` returns the first column, and `schema`
 * every table, column and index. Call this once, at the top of a file.
 */
export const makeRestorers = (folderName: string) => {
  const folder = scratchFolder(folderName)
  const getPostgres = sharedPostgres()
  let count = 0
  return {
    sqlite: async (name: string) => {
      const path = join(folder, `${++count}.db`)
      copyFileSync(join(fixtures, name), path)
      const query = (text: string): Array<unknown> => {
        const database = new DatabaseSync(path)
        const rows = database.prepare(text).all()
        database.close()
        return rows.map((row) => Object.values(row)[0])
      }
      const store = ActorStore.layerSqlite({ path, synchronous: "normal", timeout: "1 minute" })
      return {
        store,
        hub: Hub.layerSqlite({ path }),
        query,
        schema: () => query("SELECT coalesce(sql, name) FROM sqlite_master ORDER BY name")
      }
    },
    postgres: async (name: string, context: TestContext) => {
      const url = await (await getPostgres(context)).database()
      const psql = (...args: Array<string>) =>
        execFileSync(requireProgram(context, "psql"), ["-XAtq", "-v", "ON_ERROR_STOP=1", ...args, url], {
          encoding: "utf8"
        })
      psql("-1", "-f", join(fixtures, name))
      const query = (text: string): Array<unknown> => psql("-c", text).trim().split("\n")
      const schema = () =>
        query(`SELECT concat_ws(' ', relname, attname, atttypid, attcollation, attnotnull) FROM pg_class
        JOIN pg_attribute ON attrelid = oid WHERE relnamespace = 'public'::regnamespace AND attnum > 0 ORDER BY 1`)
      return {
        store: ActorStore.layerPostgres({ url, timeout: "1 minute" }),
        hub: Hub.layerPostgres({ url }),
        query,
        schema
      }
    }
  }
}
