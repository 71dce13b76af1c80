// The tables of the SQL store, and the migrations that create them. They are the stored format, so a released migration
// is never changed: a new format needs a new migration.
import type { Format } from "#sql"

export const actorsFormat: Format = {
  label: "format",
  record: "migrations",
  tables: ["actors", "once"],
  migrations: ({ prefix, text, compact }) => ({
    "1_actors": [
      `CREATE TABLE ${prefix}actors (
        type ${text} NOT NULL, key ${text} NOT NULL, version BIGINT NOT NULL, state TEXT, state_version BIGINT NOT NULL,
        agenda TEXT NOT NULL, wake_at BIGINT, purge_at BIGINT, PRIMARY KEY (type, key))`,
      `CREATE INDEX ${prefix}actors_wake ON ${prefix}actors (type, wake_at, key) WHERE wake_at IS NOT NULL`,
      `CREATE INDEX ${prefix}actors_purge ON ${prefix}actors (purge_at) WHERE purge_at IS NOT NULL`,
      `CREATE TABLE ${prefix}once (
        type ${text} NOT NULL, key ${text} NOT NULL, id ${text} NOT NULL, digest TEXT NOT NULL, reply TEXT NOT NULL,
        expires_at BIGINT NOT NULL, PRIMARY KEY (type, key, id)) ${compact}`,
      `CREATE INDEX ${prefix}once_expiry ON ${prefix}once (expires_at)`
    ]
  })
}

export const collectionsFormat: Format = {
  label: "collections format",
  record: "migrations_collections",
  tables: ["entries"],
  migrations: ({ prefix, text }) => ({
    "1_entries": [
      `CREATE TABLE ${prefix}entries (
        type ${text} NOT NULL, key ${text} NOT NULL, collection ${text} NOT NULL, entry_key ${text} NOT NULL,
        value_version BIGINT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (type, key, collection, entry_key))`
    ]
  })
}
