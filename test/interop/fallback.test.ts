// Chromium behind an nginx that refuses upgrades, and that gives each request to the next of two nodes.
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { PromiseClient } from "weft/client"
import { Reference } from "../reference/contract.ts"
import { sharedBrowser } from "../support/browser.ts"
import { bundle } from "../support/bundle.ts"
import { sharedPostgres } from "../support/postgres.ts"
import { root, startReference } from "../support/process.ts"
import { Redis } from "../support/redis.ts"
import { scratchFolder } from "../support/scratch.ts"
import { runNginx } from "./nginx.ts"

const folder = scratchFolder("fallback")
const newPage = sharedBrowser()
const getPostgres = sharedPostgres()

const script = `
import { HttpTransport, PromiseClient } from "weft/client"
import { Board, Lines, Reference } from ${JSON.stringify(join(root, "test/reference/contract.ts"))}
window.nodes = new Set()
const transport = HttpTransport.fallback({
  fetch: async (url, init) => {
    const response = await fetch(url, init)
    nodes.add(response.headers.get("x-node"))
    return response
  }
})
window.client = PromiseClient.make(Reference, { url: "/private", token: "ada", transport })
window.seen = []
const cards = client.watch(Board, "b", "cards")
window.round = async (number) => {
  await client.track(Lines, "lobby", { name: "Ada " + number })
  await client.actor(Board, "b").Put({ id: "c" + number, text: "" })
  return cards.get().value.length
}
for await (const item of client.subscribe(Lines, "lobby")) {
  if (item._tag !== "Presence") seen.push(item._tag === "Event" ? item.value.text : item._tag)
}`

const site = (nodes: ReadonlyArray<string>) => (port: number) =>
  `
upstream nodes { ${nodes.map((url) => `server ${new URL(url).host};`).join(" ")} }
server {
  listen 127.0.0.1:${port};
  location / { root ${folder}; types { text/html html; text/javascript js; } }
  location /private {
    if ($http_upgrade) { return 403; }
    proxy_pass http://nodes;
    proxy_http_version 1.1;
    proxy_set_header Host $http_host;
    add_header X-Node $upstream_addr always;
  }
}`

it("Chromium falls back to HTTP by itself, misses no event, and reads its writes", async (context) => {
  const redis = await Redis.make(context)
  context.onTestFinished(() => redis.remove())
  const env = { REDIS_URL: redis.url(), DATABASE_URL: await (await getPostgres(context)).database() }
  const nodes = await Promise.all([startReference(env), startReference(env)])
  context.onTestFinished(async () => {
    await Promise.all(nodes.map(({ server }) => server.stop()))
  })
  writeFileSync(join(folder, "page.js"), (await bundle(folder, script)).code)
  writeFileSync(join(folder, "index.html"), '<script type="module" src="/page.js"></script>')
  const port = await runNginx(context, site(nodes.map(({ url }) => url)))
  const page = await newPage(context)
  await page.goto(`http://127.0.0.1:${port}/`, { waitUntil: "commit" })
  await expect.poll(() => page.evaluate("window.seen")).toEqual(["Subscribed"])
  expect(await page.evaluate("client.status.get()")).toEqual({ _tag: "Connected", transport: "http" })

  // Events are published without a pause, while each round moves the page's event stream.
  const publisher = PromiseClient.make(Reference, { url: new URL("/typed", nodes[0].url) })
  context.onTestFinished(publisher.close)
  const published: Array<string> = []
  let isPublishing = true
  const publishing = (async () => {
    while (isPublishing) {
      published.push(`line ${published.length}`)
      await publisher.calls.Publish({ room: "lobby", text: published.at(-1)!, sentAt: 0, tags: [] })
    }
  })()
  for (let number = 1; number <= 12; number++) expect(await page.evaluate(`round(${number})`)).toBe(number)
  isPublishing = false
  await publishing

  await expect.poll(() => page.evaluate("seen.at(-1)")).toBe(published.at(-1))
  expect(await page.evaluate("seen")).toEqual(["Subscribed", ...published])
  expect(await page.evaluate("nodes.size")).toBe(2)
})
