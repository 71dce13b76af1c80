import { afterEach, expect, it, type TestContext, vi } from "vitest"
import { Effect } from "effect"
import { certificates } from "../../../../test/support/certificates.ts"
import { sharedPostgres } from "../../../../test/support/postgres.ts"
import { requireProgram } from "../../../../test/support/programs.ts"
import { connectPostgres } from "./drivers.ts"
import { tlsFor } from "./tls.ts"

const postgres = sharedPostgres()
afterEach(() => void vi.unstubAllEnvs())

/** Gives how the server sees the connection, or the error. Settings in capitals go to the environment. */
const connect = async (context: TestContext, settings: string): Promise<string> => {
  requireProgram(context, "openssl")
  const { ca, caPath, client } = certificates()
  const values: Record<string, string> = { CA: caPath, PEM: ca, CERT: client.certPath, KEY: client.keyPath }
  const url = new URL((await postgres(context)).url())
  let option: string | undefined
  for (const [name, text] of new URLSearchParams(settings)) {
    const value = values[text] ?? text
    if (name === "ca") option = value
    else if (name.startsWith("PG")) vi.stubEnv(name, value)
    else url.searchParams.append(name, value)
  }
  return connectPostgres({ url: url.href, ca: option }).pipe(
    Effect.flatMap((sql) => sql`SELECT ssl, client_dn FROM pg_stat_ssl WHERE pid = pg_backend_pid()`.values),
    Effect.match({
      onSuccess: ([[ssl, name]]) => (ssl ? `TLS${(name as string | null) ?? ""}` : "plain"),
      onFailure: (error) => error.message
    }),
    Effect.scoped,
    Effect.runPromise
  )
}

it.for<[string, RegExp]>([
  ["sslmode=prefer", /^plain$/],
  ["PGSSLMODE=allow", /^plain$/],
  ["ssl=true", /does not support TLS/],
  ["requiressl=1", /does not support TLS/],
  ["PGSSLMODE=require", /does not support TLS/],
  ["PGREQUIRESSL=1", /does not support TLS/],
  ["ssl=true&PGSSLMODE=disable", /does not support TLS/],
  ["ca=PEM", /does not support TLS/]
])("a server without TLS, with %s, gives %s", async ([settings, expected], context) => {
  expect(await connect(context, settings)).toMatch(expected)
})

let offering: Promise<void> | undefined

it.for<[string, RegExp]>([
  ["", /^plain$/],
  ["sslmode=disable&PGSSLMODE=require", /^plain$/],
  ["sslmode=prefer", /^TLS$/],
  ["sslmode=allow", /^TLS$/],
  ["sslmode=no-verify", /^TLS$/],
  ["sslmode=require", /Unlike psql.*sslrootcert.*no-verify/],
  ["sslmode=verify-full", /sslrootcert/],
  ["sslrootcert=system", /sslrootcert/],
  ["sslmode=require&sslrootcert=CA", /^TLS$/],
  ["sslmode=verify-ca&sslrootcert=CA", /^TLS$/],
  ["sslmode=verify-full&sslrootcert=CA", /^TLS$/],
  ["sslmode=verify-ca&sslrootcert=CERT", /certificate/],
  ["PGSSLMODE=verify-full&PGSSLROOTCERT=CA", /^TLS$/],
  ["ssl=true&ca=PEM", /^TLS$/],
  ["ca=PEM", /^TLS$/],
  ["ca=PEM&sslcert=CERT&sslkey=KEY", /^TLS\/CN=client$/],
  ["ca=PEM&PGSSLCERT=CERT&PGSSLKEY=KEY", /^TLS\/CN=client$/],
  ["ca=PEM&sslcert=CERT&sslkey=CA", /TLS settings cannot be used/],
  ["ca=CA", /not in PEM/],
  ["ca=PEM&sslmode=disable", /ca asks for TLS/],
  ["ssl=true&sslmode=prefer", /ssl=true asks for TLS/],
  ["ssl=yes", /Use true or false/],
  ["PGSSLMODE=required", /Use one of/],
  ["sslmode=verify-full&sslrootcert=absent.crt", /sslrootcert names cannot be read.*absent.crt/]
])("a server with a private CA, with %j, gives %s", async ([settings, expected], context) => {
  requireProgram(context, "openssl")
  const server = await postgres(context)
  await (offering ??= server.offerTls(certificates()))
  expect(await connect(context, settings)).toMatch(expected)
})

it("leaves the server's name unchecked only under a private CA, and never with verify-full", (context) => {
  requireProgram(context, "openssl")
  const checksName = (mode: string, ca?: string) => {
    const { ssl } = tlsFor(new URL(`postgres://db/?sslmode=${mode}`), ca, {})
    return ssl !== false && ssl.checkServerIdentity === undefined && ssl.rejectUnauthorized !== false
  }
  const modes = ["require", "verify-ca", "verify-full"]
  expect(modes.map((mode) => checksName(mode))).toEqual([true, true, true])
  expect(modes.map((mode) => checksName(mode, certificates().ca))).toEqual([false, false, true])
})

it("uses no TLS on a Unix socket", () => {
  for (const url of ["postgres://%2Frun/db", "postgres:///db?host=/run"])
    expect(tlsFor(new URL(url), undefined, { PGSSLMODE: "require" }).ssl).toBe(false)
})
