// Made afresh by each process, so that no private key is kept in the repository and none expires.
import { execFileSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

/** A certificate and its key, as PEM text and as files. */
export interface Identity {
  readonly cert: string
  readonly key: string
  readonly certPath: string
  readonly keyPath: string
}

export interface Certificates {
  /** The private CA that signed the other two. */
  readonly ca: string
  readonly caPath: string
  /** For localhost, 127.0.0.1 and ::1. */
  readonly server: Identity
  /** Its common name is "client". */
  readonly client: Identity
}

let made: Certificates | undefined

/** Needs openssl: call `requireProgram(context, "openssl")` first. */
export const certificates = (): Certificates => (made ??= make())

const AUTHORITY = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign,cRLSign"]
const LEAF = ["basicConstraints=critical,CA:FALSE", "keyUsage=critical,digitalSignature"]

/** Returns a function that issues certificates into a new folder. */
const makeIssuer = () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-certificates-"))
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }))
  return (name: string, extensions: Array<string>, signer?: Identity): Identity => {
    const [certPath, keyPath] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)]
    const command = "req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2".split(" ")
    command.push("-subj", `/CN=${name}`, "-out", certPath, "-keyout", keyPath)
    for (const extension of [...extensions, "subjectKeyIdentifier=hash"]) command.push("-addext", extension)
    if (signer)
      command.push("-CA", signer.certPath, "-CAkey", signer.keyPath, "-addext", "authorityKeyIdentifier=keyid")
    execFileSync("openssl", command, { stdio: "pipe" })
    return { cert: readFileSync(certPath, "utf8"), key: readFileSync(keyPath, "utf8"), certPath, keyPath }
  }
}

const make = (): Certificates => {
  const issue = makeIssuer()
  const ca = issue("ca", AUTHORITY)
  const names = "subjectAltName=DNS:localhost,IP:127.0.0.1,IP:::1"
  return {
    ca: ca.cert,
    caPath: ca.certPath,
    server: issue("localhost", [...LEAF, "extendedKeyUsage=serverAuth", names], ca),
    client: issue("client", [...LEAF, "extendedKeyUsage=clientAuth"], ca)
  }
}

const makeForNodes = () => {
  const issue = makeIssuer()
  const [ours, theirs] = ["ours", "theirs"].map((name) => issue(name, AUTHORITY))
  const tls = (name: string, ca: Identity, names: string, uses = "serverAuth,clientAuth") => {
    const { cert, key } = issue(name, [...LEAF, `extendedKeyUsage=${uses}`, `subjectAltName=${names}`], ca)
    return { cert, key, ca: ca.cert }
  }
  return {
    node: tls("node", ours, "IP:127.0.0.1,DNS:localhost,DNS:any.test"),
    named: tls("named", ours, "DNS:nodes.test,DNS:any.test"),
    serverOnly: tls("server-only", ours, "IP:127.0.0.1", "serverAuth"),
    /** Signed by another CA. */
    stranger: tls("stranger", theirs, "IP:127.0.0.1")
  }
}

let madeForNodes: ReturnType<typeof makeForNodes> | undefined

/** `tls` options for nodes of a cluster. Needs openssl, as `certificates` does. */
export const nodeCertificates = () => (madeForNodes ??= makeForNodes())
