// The tables of the hub in a database. They are the stored format, so a released migration is never changed: a new
// format needs a new migration. Every time is in milliseconds since 1970.
import type { Format } from "#sql"
import { postgresFunctions } from "./postgresFunctions.ts"

export const hubFormat: Format = {
  label: "hub format",
  record: "migrations_hub",
  tables: ["", "_logs", "_events", "_ids", "_members", "_leases", "_announcements", "_pending"].map((n) => `hub${n}`),
  migrations: ({ prefix, isPostgres, text }) => {
    const hub = `${prefix}hub`
    const [serial, rowId, now] = isPostgres
      ? [
          "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
          "BIGINT",
          "extract(epoch FROM statement_timestamp()) * 1000"
        ]
      : ["INTEGER PRIMARY KEY AUTOINCREMENT", "INTEGER", "unixepoch() * 1000"]
    return {
      "1_hub": [
        // One row. Every epoch starts with the generation, which changes when the data may have gone back in time.
        // `origin` identifies the database or file in which the generation began.
        `CREATE TABLE ${hub} (generation TEXT NOT NULL, origin TEXT NOT NULL)`,
        `INSERT INTO ${hub} VALUES ('', '')`,
        // The position of each key's events, and of each member list. `inherited` is what `newest` was when the log was
        // first written in `generation`. `events_expire_at` only rises, so that events expire in order.
        `CREATE TABLE ${hub}_logs (
          name ${text} PRIMARY KEY, id ${text} NOT NULL, generation TEXT NOT NULL, inherited BIGINT NOT NULL,
          oldest BIGINT NOT NULL, newest BIGINT NOT NULL, events_expire_at BIGINT NOT NULL, expires_at BIGINT NOT NULL)`,
        `CREATE TABLE ${hub}_events (
          log_id ${text} NOT NULL, number BIGINT NOT NULL, expires_at BIGINT NOT NULL, body TEXT NOT NULL,
          PRIMARY KEY (log_id, number))`,
        `CREATE TABLE ${hub}_ids (
          log ${text} NOT NULL, name ${text} NOT NULL, sequence BIGINT NOT NULL, epoch TEXT NOT NULL,
          number BIGINT NOT NULL, expires_at BIGINT NOT NULL, PRIMARY KEY (log, name))`,
        `CREATE TABLE ${hub}_members (
          log ${text} NOT NULL, name ${text} NOT NULL, node ${text} NOT NULL, id TEXT NOT NULL, body TEXT NOT NULL,
          PRIMARY KEY (log, name))`,
        `CREATE INDEX ${hub}_members_node ON ${hub}_members (node)`,
        // `intact` is 0 if members of the node may have been removed since it last renewed its lease.
        `CREATE TABLE ${hub}_leases (node ${text} PRIMARY KEY, intact INTEGER NOT NULL, expires_at BIGINT NOT NULL)`,
        // What every node follows. Writers take turns, so the numbers have no holes and rise in the order of commits.
        `CREATE TABLE ${hub}_announcements (
          number ${rowId} PRIMARY KEY, written_at BIGINT NOT NULL, name TEXT NOT NULL, bytes BIGINT NOT NULL,
          body TEXT NOT NULL)`,
        // Events from other people's transactions, until a node checks and numbers them.
        `CREATE TABLE ${hub}_pending (
          number ${serial}, written_at BIGINT NOT NULL DEFAULT (${now}), topic ${text} NOT NULL, key TEXT NOT NULL,
          id TEXT, refusal TEXT, body TEXT NOT NULL)`,
        `CREATE INDEX ${hub}_pending_waiting ON ${hub}_pending (topic, number) WHERE refusal IS NULL`,
        `CREATE INDEX ${hub}_pending_refused ON ${hub}_pending (written_at) WHERE refusal IS NOT NULL`,
        ...["logs", "events", "ids"].map((name) => `CREATE INDEX ${hub}_${name}_expiry ON ${hub}_${name} (expires_at)`),
        ...(isPostgres ? postgresFunctions(prefix) : [])
      ]
    }
  }
}
