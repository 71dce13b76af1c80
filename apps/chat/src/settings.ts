// What the environment asks for. An empty variable counts as unset.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"

export class BadSetting extends Data.TaggedError("BadSetting")<{ readonly message: string }> {}

export interface Settings {
  readonly port: number
  readonly sqlitePath: string
  readonly redisUrl: string | undefined
  readonly databaseUrl: string | undefined
  readonly clusterPort: number | undefined
  /** There are two while the secret is being rotated. */
  readonly clusterSecrets: ReadonlyArray<string> | undefined
}

const variable = (name: string): string | undefined => process.env[name] || undefined

const readPort = (name: string, lowest: 0 | 1): Effect.Effect<number | undefined, BadSetting> => {
  const text = variable(name)
  if (text === undefined) return Effect.undefined
  if (/^\d+$/.test(text) && Number(text) >= lowest && Number(text) <= 65_535) return Effect.succeed(Number(text))
  const remedy = `Use a number from 1 to 65535${lowest === 0 ? ", or 0 for any free port" : ""}.`
  return Effect.fail(new BadSetting({ message: `${name} is ${JSON.stringify(text)}. ${remedy}` }))
}

const unsetOf = (...names: Array<string>): string => names.filter((name) => !variable(name)).join(" and ")

export const readSettings: Effect.Effect<Settings, BadSetting> = Effect.gen(function* () {
  const clusterPort = yield* readPort("CLUSTER_PORT", 1)
  if (clusterPort !== undefined && !variable("DATABASE_URL")) {
    const message = "CLUSTER_PORT needs DATABASE_URL too, or each node would have only a part of the conversation."
    return yield* new BadSetting({ message })
  }
  const clusterSecrets = variable("CLUSTER_SECRET")
    ?.split(",")
    .map((secret) => secret.trim())
  if (clusterSecrets?.includes(""))
    return yield* new BadSetting({ message: "CLUSTER_SECRET has an empty part. Put commas only between secrets." })
  return {
    port: (yield* readPort("PORT", 0)) ?? 8080,
    sqlitePath: variable("SQLITE_PATH") ?? "chat.sqlite",
    redisUrl: variable("REDIS_URL"),
    databaseUrl: variable("DATABASE_URL"),
    clusterPort,
    clusterSecrets
  }
})

/** A shared service outside a cluster is sound for one node, and nothing here can tell whether there is a second. */
export const warningFor = ({ redisUrl, databaseUrl, clusterPort }: Settings): string | undefined =>
  clusterPort === undefined && (redisUrl ?? databaseUrl) !== undefined
    ? `Run only one node like this: a second would split the conversation. For more, also set ${unsetOf("DATABASE_URL", "CLUSTER_PORT")}.`
    : undefined
