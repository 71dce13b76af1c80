import { execFileSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { beforeEach, expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { Server } from "weft/server"
import { Socket } from "weft/socket"
import { certificates } from "../../../test/support/certificates.ts"
import { roundTrip } from "../../../test/support/dialPeers.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"
import { echoRoute, startServer } from "../../../test/support/server.ts"

const folder = scratchFolder("chain")
const routes = [echoRoute("/")]
beforeEach((context) => void requireProgram(context, "openssl"))

const issue = (name: string, extension: string, signer?: string) => {
  const signing = signer ? ` -CA ${signer}.crt -CAkey ${signer}.key` : ""
  const command = `req -x509 -config /dev/null -newkey ed25519 -noenc -subj /CN=${name} -addext ${extension}${signing}`
  execFileSync("openssl", `${command} -out ${name}.crt -keyout ${name}.key`.split(" "), { cwd: folder, stdio: "pipe" })
  const [cert, key] = ["crt", "key"].map((ending) => readFileSync(join(folder, `${name}.${ending}`), "utf8"))
  return { cert, key }
}

it.effect("both sides present a chain through an intermediate CA, and a missing link is named", () =>
  Effect.gen(function* () {
    const ca = issue("root", "basicConstraints=critical,CA:TRUE").cert
    const middle = issue("middle", "basicConstraints=critical,CA:TRUE", "root").cert
    const leaf = issue("leaf", "subjectAltName=IP:127.0.0.1", "middle")
    const tls = { ca, cert: leaf.cert + middle, key: leaf.key }
    for (const own of [{ ...tls, requestCert: true }, { cert: leaf.key + tls.cert }]) {
      const { url } = yield* startServer({ routes, tls: own })
      expect(yield* roundTrip(yield* Socket.connect(url, { tls }))).toBe("hello")
    }
    const { url } = yield* startServer({ routes, tls: leaf })
    const error = yield* Effect.flip(Socket.connect(url, { tls: { ca } }))
    expect(error).toMatchObject({ reason: "tls", detail: expect.stringContaining("intermediate certificates") })
  })
)

it.effect("a path in place of PEM text, a missing key and a lone origin are each named", () =>
  Effect.gen(function* () {
    const { server, caPath } = certificates()
    const { url } = yield* startServer({ routes, tls: server })
    const make = (options) => Server.make({ port: 0, routes, ...options })
    const complaint = (attempt) => Effect.map(Effect.catchDefect(attempt, Effect.succeed), String)
    expect(yield* complaint(make({ tls: { cert: server.cert } }))).toContain("without tls.key")
    expect(yield* complaint(make({ tls: { cert: server.cert, key: server.keyPath } }))).toContain("tls.key is not PEM")
    expect(yield* complaint(make({ origins: "*" }))).toContain("Give a list of origins")
    expect(yield* complaint(Socket.connect(url, { tls: { ca: caPath } }))).toContain("tls.ca is not PEM")
  })
)

it.effect("a key that is not the certificate's is named, whether or not it is of the same type", () =>
  Effect.gen(function* () {
    const { server, client, ca } = certificates()
    const { url } = yield* startServer({ routes, tls: server })
    const complaint = (attempt) => Effect.map(Effect.catchDefect(attempt, Effect.succeed), String)
    for (const key of [issue("other", "subjectAltName=IP:127.0.0.1").key, client.key]) {
      const tls = { ca, cert: server.cert, key }
      expect(yield* complaint(Server.make({ port: 0, routes, tls }))).toContain("tls.key is not the key of tls.cert")
      expect(yield* complaint(Socket.connect(url, { tls }))).toContain("tls.key is not the key of tls.cert")
    }
  })
)
