import { DatabaseSync } from "node:sqlite"
import type { Page } from "playwright-core"
import { expect, it, onTestFinished, type TestContext } from "vitest"
import { freePort } from "../../../scripts/freePort.ts"
import { sharedBrowser } from "../../../test/support/browser.ts"
import { connect, firstReleaseFile, numbered, postAll, start } from "../test/app.ts"
import { Room } from "./contract.ts"

const log = "article p, #problem:not(:empty)"
const newPage = sharedBrowser()

const shows = (page: Page, selector: string, texts: Array<string>) =>
  expect.poll(() => page.locator(selector).allTextContents()).toEqual(texts)

/** Opens the page in a browser context of its own. */
const open = async (context: TestContext, url: string) => {
  const page = await newPage(context, { locale: "en-US", timezoneId: "UTC" })
  const errors: Array<Error> = []
  page.on("pageerror", (error) => errors.push(error))
  onTestFinished(() => expect(errors).toEqual([]))
  await page.clock.install()
  await page.goto(url)
  await page.getByLabel("Your name").waitFor()
  return page
}

/** Signs in by keyboard alone. */
const join = async (context: TestContext, url: string, name: string) => {
  const page = await open(context, url)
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

/** For an app that comes back on its port, which nothing else may take meanwhile. */
const startRestartable = async () => start(`${await freePort()}`)

const enterRoom = async (page: Page, room: string) => {
  await page.getByRole("link", { name: room }).press("Enter")
  await shows(page, "#room", [`#${room}`])
  await page.getByLabel("Your message").focus()
}

const topOf = async (page: Page, text: string) => (await page.getByText(text, { exact: true }).boundingBox())!.y

/** Scrolls to the first line that the page has, and returns where that is before any other can arrive. */
const scrollToTop = (page: Page) =>
  page.locator("#scroller").evaluate((scroller) => {
    scroller.scrollTop = -scroller.scrollHeight
    return scroller.querySelector("article p")!.getBoundingClientRect().top
  })

/** Browsers round a scroll position to whole pixels. */
const staysAt = async (page: Page, text: string, top: number) =>
  expect(Math.abs((await topOf(page, text)) - top)).toBeLessThan(1)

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

  // Someone with two tabs is listed once.
  const again = await join(context, url, "Ada")
  await shows(again, "#people li", ["AAdayou"])
})

it("two pages carry on through a crash, and a line that is written meanwhile survives a reload", async (context) => {
  const { app, url, port, file } = await startRestartable()
  const [ada, bob] = await Promise.all([join(context, url, "Ada"), join(context, url, "Bob")])
  await say(ada, "before")
  await shows(bob, log, ["before"])

  await app.stop("SIGKILL")
  await say(ada, "while down")
  await shows(ada, "#outbox small", ["Sending…"])
  await expect(ada.reload()).rejects.toThrow("ERR_CONNECTION_REFUSED")
  const second = await start(port, file)
  await ada.goto(url)
  await retry(bob)
  for (const page of [ada, bob]) await shows(page, log, ["before", "while down"])
  await shows(ada, "#outbox li", [])
  await ada.reload()
  await shows(ada, "#people bdi", ["Ada", "Bob"])
  await say(ada, "after")
  for (const page of [ada, bob]) await shows(page, log, ["before", "while down", "after"])

  // On another file, the room starts empty.
  await second.app.stop("SIGTERM")
  await start(port)
  await retry(ada)
  await say(ada, "anew")
  await shows(ada, log, ["anew"])
})

it("a line whose reply was lost is sent again after a reload, and posts once", async (context) => {
  const { url, port } = await start()
  const ada = await open(context, url)
  let isDeaf = false
  await ada.routeWebSocket("**/chat", (socket) => {
    socket.connectToServer().onMessage((message) => isDeaf || socket.send(message))
  })
  await ada.reload()
  await ada.getByLabel("Your name").waitFor()
  await say(ada, "Ada")
  await shows(ada, "#people bdi", ["Ada"])

  isDeaf = true
  await say(ada, "only once")
  const lobby = connect(port, "Bob").actor(Room, "lobby")
  await expect.poll(() => lobby.Recent()).toHaveLength(1)
  await shows(ada, "#outbox small", ["Sending…"])
  isDeaf = false
  await ada.reload()
  await shows(ada, log, ["only once"])
  await shows(ada, "#outbox li", [])
  expect(await lobby.Recent()).toHaveLength(1)
})

it("failed lines stay with their room, each with Resend and Discard", async (context) => {
  const { url, port } = await start()
  const ada = await join(context, url, "Ada")
  await goOffline(ada)
  for (const text of ["keep", "drop"]) await say(ada, text)
  await ada.clock.runFor(31_000)
  const failed = ["keepNot sentResendDiscard", "dropNot sentResendDiscard"]
  await shows(ada, "#outbox li", failed)

  await enterRoom(ada, "design")
  await shows(ada, "#outbox li", [])
  await shows(ada, "#rooms .failed", ["lobby"])
  await ada.context().setOffline(false)
  await ada.reload()
  await enterRoom(ada, "lobby")
  await shows(ada, "#outbox li", failed)

  await ada.getByRole("button", { name: "Discard" }).last().press("Enter")
  await ada.getByRole("button", { name: "Resend" }).press("Enter")
  await shows(ada, log, ["keep"])
  await shows(ada, "#outbox li, #rooms .failed", [])
  expect(await ada.locator(":focus").getAttribute("id")).toBe("text")
  expect(await connect(port, "Bob").actor(Room, "design").Recent()).toEqual([])
})

it("a name or a line that is blank, invisible or too long gets a hint, and stays in its field", async (context) => {
  const page = await open(context, (await start()).url)
  const fields = [
    { id: "name", blank: "Type a name first.", length: 30, max: 24 },
    { id: "text", blank: "Type a message first.", length: 1198, max: 800 }
  ]
  for (const { id, blank, length, max } of fields) {
    const field = page.locator(`#${id}`)
    const refuses = async (text: string, hint: string) => {
      await field.clear()
      await say(page, text)
      await shows(page, `#${id}-hint`, [hint])
      expect([await field.inputValue(), await field.getAttribute("aria-invalid")]).toEqual([text, "true"])
    }
    for (const text of ["", "   ", "\u200B", "\u3164\u2800"]) await refuses(text, blank)
    await refuses("x".repeat(length), `Too long. Shorten it by ${length - max}.`)
    await shows(page, `#${id}-count`, [`${length} / ${max}`])
    await field.fill("y".repeat(max))
    await shows(page, `#${id}-hint, #${id}-count`, ["", `${max} / ${max}`])
    await field.press("Enter")
  }
  await shows(page, "article :is(bdi, p)", ["y".repeat(24), "y".repeat(800)])
})

it("scrolls back to the first line, with dates, and keeps the reader's place", async (context) => {
  const { url, port } = await start("0", firstReleaseFile())
  await postAll(port, "lobby", numbered(201, 244))
  const ada = await join(context, url, "Ada")
  await shows(ada, log, numbered(45, 244))
  const top = await scrollToTop(ada)
  await shows(ada, log, numbered(1, 244))
  await staysAt(ada, "line 45", top)
  await shows(ada, "#start", ["This is the start of the room."])
  const days = await ada.locator("#lines h3").allTextContents()
  expect(days.slice(0, 2)).toEqual(["Monday, March 2, 2026", "Tuesday, March 3, 2026"])
  await shows(ada, "#lines h3:nth-of-type(-n + 3) + article p", ["line 1", "line 101", "line 201"])

  await postAll(port, "lobby", ["line 245"])
  await shows(ada, log, numbered(1, 245))
  await staysAt(ada, "line 45", top)

  // More is posted while she is offline than the view and one page hold together.
  await goOffline(ada)
  await postAll(port, "lobby", numbered(246, 650))
  await ada.context().setOffline(false)
  await shows(ada, log, numbered(1, 650))
  await staysAt(ada, "line 45", top)

  // Back at the end, the page drops the earlier lines. They can be reached again, by keyboard too.
  await ada.getByRole("button", { name: "Jump to latest" }).press("Enter")
  await say(ada, "line 651")
  await shows(ada, log, numbered(452, 651))
  const pressHome = () => ada.getByRole("log").press("Home")
  await expect.poll(() => pressHome().then(() => ada.locator(log).allTextContents())).toEqual(numbered(1, 651))

  await enterRoom(ada, "random")
  await shows(ada, log, numbered(45, 244))
  await scrollToTop(ada)
  await shows(ada, "#start", ["Earlier messages were not kept."])
})

it("a long name wraps at 320 pixels, and its time stays on one row", async (context) => {
  const ada = await join(context, (await start()).url, "W".repeat(24))
  await ada.setViewportSize({ width: 320, height: 568 })
  await say(ada, "W".repeat(100))
  const box = async (selector: string) => (await ada.locator(selector).boundingBox())!
  const [name, time, text] = [await box("article bdi"), await box("article time"), await box("article p")]
  expect(name.height).toBeGreaterThan(2 * time.height)
  expect(time.height).toBeLessThan(25)
  for (const { x, width } of [name, time, text]) expect(x + width).toBeLessThanOrEqual(320)
  expect(await ada.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
})

it("says in plain words that a room cannot be read, and none of the error's", async (context) => {
  const file = firstReleaseFile()
  const database = new DatabaseSync(file)
  database.exec(`UPDATE weft_actors SET state = '{"lines":7}' WHERE key = 'lobby'`)
  database.close()
  const ada = await join(context, (await start("0", file)).url, "Ada")
  await shows(ada, "#problem", ["This room could not be loaded. Reload the page to try again."])
  await enterRoom(ada, "design")
  await shows(ada, log, ["\u200B", "héllo 👋"])
})
