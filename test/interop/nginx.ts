// A private nginx that runs the configuration in docs/nginx.md, or a test's own.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import type { TestContext } from "vitest"
import { freePort } from "../../scripts/freePort.ts"
import { certificates } from "../support/certificates.ts"
import { root } from "../support/process.ts"
import { requireProgram } from "../support/programs.ts"

/** The page's block, with only its addresses and certificate paths changed. */
const documented = (port: number, upstream: number): string => {
  const { certPath, keyPath } = certificates().server
  const [, block] = /```nginx\n([^]*?)```/.exec(readFileSync(join(root, "docs/nginx.md"), "utf8"))!
  const changes = {
    "listen 443": `listen 127.0.0.1:${port}`,
    "127.0.0.1:8080": `127.0.0.1:${upstream}`,
    "/etc/ssl/example.com.crt": certPath,
    "/etc/ssl/example.com.key": keyPath
  }
  return Object.entries(changes).reduce((text, [from, to]) => {
    if (!text.includes(from)) throw new Error(`The configuration in docs/nginx.md no longer holds ${from}.`)
    return text.replace(from, to)
  }, block)
}

/** Proxies to a loopback port until the test ends, and gives the `wss:` URL. */
export const startNginx = async (context: TestContext, upstream: number): Promise<string> => {
  requireProgram(context, "openssl")
  return `wss://127.0.0.1:${await runNginx(context, (port) => documented(port, upstream))}/`
}

/** Runs nginx until the test ends, and gives its port. `siteOn` returns what goes in the `http` block. */
export const runNginx = async (context: TestContext, siteOn: (port: number) => string): Promise<number> => {
  // Debian keeps it in sbin, which is not on an ordinary user's PATH.
  const nginx = requireProgram(context, "nginx", "../sbin/nginx")
  const port = await freePort()
  const site = siteOn(port)
  const prefix = mkdtempSync(join(tmpdir(), "weft-nginx-"))
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`)
  const main = "daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}"
  writeFileSync(join(prefix, "nginx.conf"), `${main}\nhttp { access_log off; ${folders.join(" ")}\n${site}}\n`)

  const child = spawn(nginx, ["-p", prefix, "-c", "nginx.conf", "-e", "stderr"], {
    stdio: ["ignore", "ignore", "pipe"]
  })
  const exited = once(child, "close")
  context.onTestFinished(async () => {
    child.kill("SIGKILL")
    await exited
    rmSync(prefix, { recursive: true, force: true })
  })
  return new Promise((resolve, reject) => {
    let log = ""
    // It logs its version once its port is open.
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      log += text
      if (/\[notice\].* nginx\/\d/.test(log)) resolve(port)
    })
    child.on("close", () => reject(new Error(`nginx did not start:\n${log}`)))
  })
}
