import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import * as path from "node:path"
import type { Page } from "playwright-core"
import { expect, it, onTestFinished, type TestContext } from "vitest"
import { PromiseClient } from "weft/client"
import { freePort } from "../../../scripts/freePort.ts"
import { connectRpc } from "../../../test/e2e/clients.ts"
import { sharedBrowser } from "../../../test/support/browser.ts"
import { NodeProcess } from "../../../test/support/process.ts"
import { Chat, KEPT_LINES, Lines, Room } from "./contract.ts"

const log = "article p, .problem"
const newPage = sharedBrowser()

const temporaryFile = () => {
  const directory = mkdtempSync(path.join(tmpdir(), "weft-chat-"))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  return path.join(directory, "chat.sqlite")
}

const run = (port: string, file = temporaryFile()) => {
  const app = new NodeProcess(["apps/chat/src/main.ts"], {
    PORT: port,
    SQLITE_PATH: file,
    REDIS_URL: "",
    DATABASE_URL: "",
    CLUSTER_PORT: ""
  })
  onTestFinished(async () => {
    await app.stop()
  })
  return app
}

const start = async (wanted = "0", file = temporaryFile()) => {
  const app = run(wanted, file)
  const [url, port] = await app.printed(/http:\/\/127\.0\.0\.1:(\d+)(?= )/)
  return { app, url, port, file }
}

const shows = (page: Page, selector: string, texts: Array<string>) =>
  expect.poll(() => page.locator(selector).allTextContents()).toEqual(texts)

/** Signs in by keyboard alone, in a browser context of its own. */
const join = async (context: TestContext, url: string, name: string) => {
  const page = await newPage(context)
  const errors: Array<Error> = []
  page.on("pageerror", (error) => errors.push(error))
  onTestFinished(() => expect(errors).toEqual([]))
  await page.clock.install()
  await page.goto(url)
  await say(page, name)
  await shows(page, "#status", ["Connected"])
  return page
}

const say = async (page: Page, text: string) => {
  await page.keyboard.insertText(text)
  await page.keyboard.press("Enter")
}

const goOffline = async (page: Page) => {
  await page.context().setOffline(true)
  // The client gives a probe some seconds to be answered, which the page's clock can skip.
  const statusLater = () => page.clock.runFor(1000).then(() => page.locator("#status").textContent())
  await expect.poll(statusLater, { interval: 10 }).toBe("Reconnecting…")
}

/** Spares the wait for the client's next attempt, and leaves the focus where it is. */
const retry = (page: Page) => page.locator("#retry").dispatchEvent("click")

const connect = (port: string, token?: string) => {
  const client = PromiseClient.make(Chat, { url: `ws://127.0.0.1:${port}/chat`, token })
  onTestFinished(client.close)
  return client
}

it("two pages share messages, presence and typing, room by room, and text stays text", async (context) => {
  const { url } = await start()
  const [ada, bob] = await Promise.all([join(context, url, "Ada"), join(context, url, "<b>Bob</b>")])
  await shows(ada, "#people bdi", ["<b>Bob</b>", "Ada"])

  const markup = "<script>document.title = 'run'</script> <img src=x> &amp; héllo 👋"
  await bob.keyboard.insertText(markup)
  await shows(ada, "#typing", ["<b>Bob</b> is typing…"])
  await bob.keyboard.press("Enter")
  await shows(ada, "article p", [markup])
  await shows(ada, "article bdi", ["<b>Bob</b>"])
  await shows(ada, "#news", [`<b>Bob</b>: ${markup}`])
  await shows(ada, "#typing", [""])
  expect(await ada.locator("body :is(script, img, b)").count()).toBe(0)

  await bob.getByRole("link", { name: "design" }).press("Enter")
  await shows(ada, "#people bdi", ["Ada"])
  await bob.getByLabel("Your message").focus()
  await say(bob, "Elsewhere")
  await shows(bob, "article p", ["Elsewhere"])
  await bob.reload()
  await shows(bob, "article p", ["Elsewhere"])
  await bob.goBack()
  await shows(bob, "article p", [markup])
  await shows(ada, "article p", [markup])

  await bob.getByRole("button", { name: "Sign out" }).press("Enter")
  await bob.getByLabel("Your name").waitFor()
  await shows(ada, "#people bdi", ["Ada"])
})

it("a page catches up after an outage or a restart, and shows each line that the room keeps once", async (context) => {
  // The app comes back on this port, so nothing else may take it meanwhile.
  const port = `${await freePort()}`
  const { app, url, file } = await start(port)
  const ada = await join(context, url, "Ada")
  const miss = async (count: number) => {
    await goOffline(ada)
    const texts = Array.from({ length: count }, (_, index) => `${index + 1} of ${count}`)
    const bob = connect(port, "Bob")
    await Promise.all(texts.map((text) => bob.actor(Room, "lobby").Post({ text })))
    bob.close()
    return texts
  }
  const seen = ["before"]
  await say(ada, "before")
  await shows(ada, log, seen)

  // More than the topic's history holds, but the room has them.
  seen.push(...(await miss(Lines.history.size + 1)), "written offline")
  await say(ada, "written offline")
  await shows(ada, "#outbox small", ["Sending…"])
  await ada.context().setOffline(false)
  await shows(ada, log, seen)
  await shows(ada, "#outbox li", [])
  await shows(ada, "#people bdi", ["Ada"])

  // After a crash, only the file has the line that she missed.
  seen.push(...(await miss(1)), "while down")
  await app.stop("SIGKILL")
  await say(ada, "while down")
  const second = await start(port, file)
  await ada.context().setOffline(false)
  await shows(ada, log, seen)
  await ada.reload()
  await shows(ada, log, seen)

  // One more than the room keeps.
  const kept = (await miss(KEPT_LINES + 1)).slice(1)
  await ada.context().setOffline(false)
  await shows(ada, log, kept)

  // On another file, the room starts empty.
  await second.app.stop("SIGTERM")
  await start(port)
  await retry(ada)
  await say(ada, "anew")
  await shows(ada, log, ["anew"])
})

it("serves the page and no other file, and a second app says in one line that the port is taken", async () => {
  const { url, port } = await start()
  const second = run(port)
  expect((await fetch(`${url}/?from=a-link`)).headers.get("content-type")).toBe("text/html; charset=utf-8")
  expect((await fetch(`${url}/package.json`)).status).toBe(404)
  expect((await fetch(url, { method: "POST" })).status).toBe(405)
  expect(await second.exited).toBe(1)
  expect(second.output).toMatch(new RegExp(`^Port ${port} is in use\\..*PORT=\\d+ npm start\n$`))
})

it("says in one line that PORT is no port", async () => {
  for (const [port, app] of ["eighty", "65536"].map((port) => [port, run(port)] as const)) {
    expect(await app.exited).toBe(1)
    expect(app.output).toBe(`PORT is "${port}". Use a number from 1 to 65535, or 0 for any free port.\n`)
  }
})

it("says in one line that the store cannot be opened, and leaves the file alone", async () => {
  const notes = temporaryFile()
  writeFileSync(notes, "These are notes, and no database.")
  const files = [notes, path.join(temporaryFile(), "chat.sqlite")]
  for (const [file, app] of files.map((file) => [file, run("0", file)] as const)) {
    expect(await app.exited).toBe(1)
    expect(app.output).toMatch(/^Cannot use the SQLite file .*\. SQLITE_PATH names another file\.\n$/)
    expect(app.output).toContain(file)
  }
  expect(readFileSync(notes, "utf8")).toBe("These are notes, and no database.")
})

it("takes the author and the presence name from sign-in, whatever a client claims", async () => {
  const { port } = await start()
  const eve = await connectRpc(`ws://127.0.0.1:${port}/chat`)
  const lobby = { topic: "lines", key: "lobby" }
  await eve.request("rpc.hello", { token: "Eve" })
  await eve.request("rpc.subscribe", lobby)
  await eve.request("rpc.track", { ...lobby, value: { name: "Ada", typing: true } })
  await eve.request("Room.Post", { key: "lobby", input: { text: "hi", author: "Ada" } })
  expect(await connect(port, "Ada").actor(Room, "lobby").Recent()).toMatchObject([{ sequence: 1, author: "Eve" }])
  expect(await eve.request("rpc.subscribe", lobby)).toMatchObject({
    members: [{ value: { name: "Eve", typing: true } }]
  })
})

it("refuses a bad name, an unknown room, and a message that is empty or too long", async () => {
  const { port } = await start()
  for (const name of [undefined, " ", "x".repeat(25)]) {
    await expect(connect(port, name).history(Lines, "lobby")).rejects.toMatchObject({ reason: "refused" })
  }
  const ada = await connectRpc(`ws://127.0.0.1:${port}/chat`)
  await ada.request("rpc.hello", { token: "Ada" })
  await expect(ada.request("rpc.subscribe", { topic: "lines", key: "attic" })).rejects.toMatchObject({ code: -32003 })
  const post = (key: string, text: string) => ada.request("Room.Post", { key, input: { text } })
  await expect(post("attic", "hi")).rejects.toMatchObject({ code: -32003 })
  for (const text of ["", "x".repeat(801)]) await expect(post("lobby", text)).rejects.toMatchObject({ code: -32602 })
})
