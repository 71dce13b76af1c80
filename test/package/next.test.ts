// The Next.js app of the manual, installed from the tarball and used in Chromium.
import { mkdtempSync, realpathSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, beforeAll, describe, expect, it, type TestContext } from "vitest"
import { freePort } from "../../scripts/freePort.ts"
import { sharedBrowser } from "../support/browser.ts"
import { install, manifest, pack, run, serving, snapshot, start } from "./install.ts"
import { writeNextApp } from "./nextApp.ts"

const NEXT = "next@16.5.3"

declare const texts: Array<string>

const newPage = sharedBrowser()
const folder = realpathSync(mkdtempSync(join(tmpdir(), "weft-next-")))
const app = join(folder, "app")
const next = [process.execPath, join(app, "node_modules/next/dist/bin/next")]
let weftPort: number

beforeAll(async () => {
  const react = ["react", "react-dom", "@types/react", "typescript"]
  const tarball = await pack(await snapshot(join(folder, "source")))
  await install(app, tarball, [NEXT, ...react.map((name) => `${name}@${manifest.devDependencies[name]}`)])
  writeNextApp(app, (weftPort = await freePort()))
  // The build checks the samples' types too.
  await run(app, [...next, "build"], process.execPath)
}, 600_000)

afterAll(() => rmSync(folder, { recursive: true, force: true }))

/** Opens the page as a user. `problems` collects React's warnings and uncaught errors. */
const visit = async (context: TestContext, url: string, user: string) => {
  const tab = await newPage(context)
  const problems: Array<string> = []
  const sockets: Array<{ received: Array<string>; isClosed: () => boolean }> = []
  tab.on("console", (message) => message.type() === "error" && problems.push(message.text()))
  tab.on("pageerror", (error) => problems.push(error.message))
  tab.on("websocket", (socket) => {
    // The dev server has a socket of its own.
    if (!socket.url().endsWith("/app")) return
    const received: Array<string> = []
    sockets.push({ received, isClosed: () => socket.isClosed() })
    socket.on("framereceived", ({ payload }) => received.push(String(payload)))
  })
  await tab.context().addCookies([{ name: "session", value: user, url, httpOnly: true }])
  await tab.addInitScript(() => {
    const texts: Array<string> = []
    Object.assign(window, { texts })
    new MutationObserver(() => {
      const text = Array.from(document.querySelectorAll("main p"), (card) => card.textContent).join(" | ")
      if (text !== (texts.at(-1) ?? "")) texts.push(text)
    }).observe(document, { subtree: true, childList: true, characterData: true })
  })
  await tab.clock.setFixedTime("2031-06-01")
  const html = await (await tab.goto(url))!.text()
  /** Each list of cards that the page has shown. */
  const shown = () => tab.evaluate(() => texts)
  /** Waits for the reply to the watch, which comes only after hydration. */
  const watching = (socket: number) => expect.poll(() => sockets[socket]?.received.join()).toContain('"revision"')
  await watching(0)
  return { tab, html, problems, sockets, shown, watching }
}

describe.for(["start", "dev"])("next %s", (command) => {
  it("renders each user's own view, hydrates it, and keeps it live", { timeout: 300_000 }, async (context) => {
    const port = String(await freePort())
    const url = `http://127.0.0.1:${port}`
    const weft = start(app, [process.execPath, "server.mjs", url])
    let signIns = ""
    weft.child.stdout!.on("data", (text) => (signIns += text))
    await serving(weft, `http://127.0.0.1:${weftPort}`, context)
    await serving(
      start(app, [...next, command, "--hostname", "127.0.0.1", "--port", port], process.execPath),
      url,
      context
    )

    const [ada, bo] = await Promise.all([visit(context, url, "ada"), visit(context, url, "bo")])
    const [hers, his] = ["SECRET OF ADA, 2030", "SECRET OF BO, 2030"]
    expect(ada.html).toContain(`<p>${hers}</p>`)
    expect(ada.html).not.toContain("SECRET OF BO")
    expect(bo.html).toContain(`<p>${his}</p>`)
    expect(bo.html).not.toContain("SECRET OF ADA")

    // Ada sees her prediction and then the commit. Neither page is ever empty.
    await ada.tab.getByRole("button", { name: "Add" }).click()
    await expect.poll(ada.shown).toEqual([hers, `${hers} | New, 2031`, `${hers} | NEW, 2031`])
    await expect.poll(bo.shown).toEqual([his, `${his} | NEW, 2031`])
    expect([ada.sockets.length, bo.sockets.length]).toEqual([1, 1])

    // A Server Action makes Bo's page Ada's.
    await bo.tab.getByRole("textbox").fill("ada")
    await bo.tab.keyboard.press("Enter")
    await bo.watching(1)
    await bo.tab.getByRole("button", { name: "Add" }).click()
    await expect
      .poll(async () => (await bo.shown()).slice(2))
      .toEqual([`${hers} | NEW, 2031`, `${hers} | NEW, 2031 | New, 2031`, `${hers} | NEW, 2031 | NEW, 2031`])
    await expect.poll(() => bo.sockets.map(({ isClosed }) => isClosed())).toEqual([true, false])

    // No value came twice, and Next.js opened no socket.
    const received = [...ada.sockets, ...bo.sockets].flatMap(({ received }) => received)
    expect(received.filter((text) => text.includes("SECRET"))).toEqual([])
    expect(new Set(signIns.trim().split("\n"))).toEqual(new Set(["Next.js http", "browser websocket"]))
    expect([...ada.problems, ...bo.problems]).toEqual([])
  })
})
