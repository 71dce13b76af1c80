// The inspector's page as it is deployed: from the built package, in a bundle, behind a proxy and through a restart.
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { build } from "esbuild"
import { expect, it } from "vitest"
import { Actors } from "weft/actors"
import { freePort } from "../../scripts/freePort.ts"
import { runNginx } from "../interop/nginx.ts"
import { sharedBrowser } from "../support/browser.ts"
import { Order, startShop, TOKEN } from "../support/inspected.ts"
import { open, row } from "../support/inspectorPage.ts"
import { NodeProcess, startReference } from "../support/process.ts"
import { scratchFolder } from "../support/scratch.ts"
import { runWeft } from "../support/weftCommand.ts"

const newPage = sharedBrowser()
const folder = scratchFolder("inspector")

it("the reference server serves it only with INSPECT_TOKEN", async (context) => {
  const [off, on] = await Promise.all([startReference(), startReference({ INSPECT_TOKEN: TOKEN })])
  context.onTestFinished(async () => {
    await Promise.all([off.server.stop(), on.server.stop()])
  })
  const pageOf = ({ url }: { url: string }) => `${url.replace("ws", "http")}/inspect`
  expect((await fetch(pageOf(off))).status).toBe(404)
  const page = await open(await newPage(context), `${pageOf(on)}#actors`)
  await page.getByRole("link", { name: "Journal" }).waitFor()
})

it.for(["esm", "cjs"] as const)(
  "works from a server in one %s file, and is in no other bundle",
  async (format, context) => {
    const bundle = async (name: string, imports: string, routes: string) => {
      const [source, outfile] = ["ts", format === "esm" ? "mjs" : "cjs"].map((type) => join(folder, `${name}.${type}`))
      const start = `Server.start({ port: 0, routes: [${routes}] }).then(({ port }) => console.log("Port", port))`
      writeFileSync(source, `import { Server } from "weft/server"\n${imports}\n${start}`)
      // The empty configuration keeps the repository's own from sending imports to the source.
      const options = {
        entryPoints: [source],
        outfile,
        format,
        bundle: true,
        platform: "node",
        tsconfigRaw: {}
      } as const
      const { metafile, warnings } = await build({ ...options, metafile: true, logLevel: "silent" })
      expect(warnings).toEqual([])
      return { outfile, inputs: Object.keys(metafile.inputs) }
    }
    const plain = await bundle("plain", "", "")
    expect(plain.inputs.filter((path) => path.includes("libs/inspector"))).toEqual([])

    const route = `Inspector.route("/inspect", { token: "${TOKEN}", node: "bundled" })`
    const { outfile, inputs } = await bundle("inspected", 'import { Inspector } from "weft/inspector"', route)
    expect(inputs.filter((path) => /node_modules\/(esbuild|react)/.test(path))).toEqual([])
    const server = new NodeProcess([outfile], { WEFT_IO: "" })
    context.onTestFinished(async () => {
      await server.stop()
    })
    const [, port] = await server.printed(/Port (\d+)\n/)
    const page = await open(await newPage(context), `http://127.0.0.1:${port}/inspect`)
    await page.getByText("bundled").waitFor()
  }
)

it("works behind nginx under a prefix, where it retries and drops dead letters", async (context) => {
  const shop = await startShop(context, { allowChanges: true })
  await shop.loseMail("kept", "first")
  await shop.loseMail("unwanted", "second")
  const port = await runNginx(
    context,
    (listen) => `server { listen 127.0.0.1:${listen}; location /ops/shop-1/ {
      proxy_pass http://127.0.0.1:${shop.server.port}/; proxy_http_version 1.1; proxy_set_header Host $http_host;
      proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection; } }`
  )
  const page = await open(await newPage(context), `http://127.0.0.1:${port}/ops/shop-1/inspect`)
  const press = (key: string, name: string) =>
    page.getByRole("listitem").filter({ hasText: key }).getByRole("button", { name }).click()
  await page.keyboard.press("6")
  await press("kept", "Retry")
  await page.getByRole("alert").waitFor()
  shop.mail.isDown = false
  await press("kept", "Retry")
  await page.getByText("Retried.").waitFor()
  await page.getByRole("listitem").filter({ hasText: "kept" }).waitFor({ state: "detached" })
  page.once("dialog", (dialog) => void dialog.accept())
  await press("unwanted", "Drop")
  await page.getByText("There are no dead letters.").waitFor()
  expect(shop.mail.sent).toEqual(["first"])
})

it("draws charts, searches, tails, and fits a narrow screen", async (context) => {
  const shop = await startShop(context)
  const note = (key: string, text: string) => shop.server.run(Actors.ask(Order, key).Note({ text }))
  const long = "w".repeat(200)
  await Promise.all([note("a-1", "before"), note(long, long), shop.getStuck(long, long.toUpperCase())])
  const page = await open(await newPage(context, { viewport: { width: 360, height: 700 } }), shop.url)
  const fits = async (what: string) => {
    await page.getByText(what).first().waitFor()
    expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), what).toBe(true)
  }
  const chart = page.getByRole("figure", { name: "Connections" })
  await expect.poll(() => chart.locator("path.first").getAttribute("d")).toContain("L")
  expect(await chart.getByRole("definition").innerText()).toBe("1")
  await fits("Stuck actors")

  await page.keyboard.press("2")
  await fits(long)
  await page.keyboard.press("4")
  await fits("Awake on this node")
  await page.keyboard.press("/")
  await page.keyboard.type("a-")
  await row(page, "stuck").waitFor({ state: "detached" })
  await page.getByRole("listitem").getByRole("link", { name: "a-1" }).click()
  await fits("remind")

  await page.keyboard.press("3")
  await page.getByRole("textbox", { name: "Key" }).fill("a-1")
  await page.keyboard.press("Enter")
  await row(page, "before").waitFor()
  await note("a-1", long)
  await fits(long)
})

it("says when it has lost its node, reached another, or is no longer let in", async (context) => {
  const port = await freePort()
  const first = await startShop(context, { port })
  const page = await open(await newPage(context), first.url)
  await first.stop()
  await page.getByText("The connection is lost.").waitFor()
  const second = await startShop(context, { port, node: "shop-2" })
  await page.getByText("This page has reconnected to another node. Before, it showed shop-1.").waitFor()
  expect(await page.getByRole("banner").innerText()).toContain("shop-2")
  await second.stop()
  await startShop(context, { port, token: TOKEN.toUpperCase() })
  await page.getByLabel("Token").waitFor()
  expect(await page.getByRole("alert").innerText()).toContain("refused")
})

it("cannot be framed, and runs no script but its own", async (context) => {
  const shop = await startShop(context, { operations: true })
  const page = await newPage(context)
  await page.goto(shop.url)
  const added = await page.evaluate(() => {
    try {
      document.head.append(Object.assign(document.createElement("script"), { src: "/healthz" }))
      return "added"
    } catch (error) {
      return String(error)
    }
  })
  expect(added).toContain("TrustedScriptURL")

  // Not even a page of the same origin may frame it.
  await page.goto(new URL("/healthz", shop.url).href)
  const isShown = await page.evaluate(async (src) => {
    const frame = document.body.appendChild(Object.assign(document.createElement("iframe"), { src }))
    await new Promise((resolve) => (frame.onload = resolve))
    return frame.contentDocument !== null
  }, shop.url)
  expect(isShown).toBe(false)
})

it("weft inspect names the node, and a stuck actor with its message and caller", async (context) => {
  const shop = await startShop(context)
  await shop.getStuck("ada", "o-17")
  const { code, stdout } = await Effect.runPromise(runWeft(["inspect", shop.url], "", { WEFT_INSPECT_TOKEN: TOKEN }))
  expect(code).toBe(0)
  expect(stdout).toMatch(/^Node shop-1, pid \d+, up .*, read-only\n/)
  expect(stdout).toMatch(/^Order +o-17 +stuck +Charge +user ada /m)
  expect(stdout).toMatch(/^Connections +1\b/m)
})
