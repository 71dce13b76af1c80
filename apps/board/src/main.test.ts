// The built page in Chromium, against the real program.
import { join } from "node:path"
import type { BrowserContextOptions, Locator, Page } from "playwright-core"
import { beforeAll, expect, it, onTestFinished, type TestContext } from "vitest"
import { sharedBrowser } from "../../../test/support/browser.ts"
import { NodeProcess } from "../../../test/support/process.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"

const newPage = sharedBrowser()
const folder = scratchFolder("board")

beforeAll(async () => {
  const args = ["node_modules/vite/bin/vite.js", "build", "--config", "apps/board/vite.config.ts"]
  const vite = new NodeProcess(args, { NODE_ENV: "production" })
  expect(await vite.exited, vite.output).toBe(0)
})

const run = ({ task }: TestContext, port: string) => {
  const app = new NodeProcess(["apps/board/src/main.ts"], {
    PORT: port,
    SQLITE_PATH: join(folder, `${task.id}.sqlite`)
  })
  onTestFinished(async () => {
    await app.stop()
  })
  return app
}

const start = async (context: TestContext, wanted = "0") => {
  const app = run(context, wanted)
  const [url, port] = await app.printed(/http:\/\/127\.0\.0\.1:(\d+)(?= )/)
  return { app, url, port }
}

const button = (page: Page, name: string) => page.getByRole("button", { name, exact: true })
const column = (page: Page, name: string) => page.getByRole("region", { name })
const shows = (locator: Locator, ...texts: Array<unknown>) =>
  expect.poll(() => locator.allTextContents()).toEqual(texts)
const holds = (page: Page, name: string, ...cards: Array<string>) =>
  shows(column(page, name).locator(".card > p"), ...cards)
const alerts = (page: Page, ...texts: Array<string>) => shows(page.locator("[role=alert]:not(:empty)"), ...texts)
const focusOf = (page: Page) =>
  page.evaluate(() => document.activeElement!.ariaLabel ?? document.activeElement!.tagName)

const submit = async (within: Page | Locator, label: string, text: string) => {
  await within.getByLabel(label).fill(text)
  await within.getByLabel(label).press("Enter")
}

const add = async (page: Page, name: string, ...cards: Array<string>) => {
  for (const text of cards) await submit(column(page, name), "Add a card", text)
}

const signIn = async (
  context: TestContext,
  url: string,
  name: string,
  role = "Editor",
  options?: BrowserContextOptions
) => {
  const page = await newPage(context, options)
  const errors: Array<Error> = []
  page.on("pageerror", (error) => errors.push(error))
  onTestFinished(() => expect(errors).toEqual([]))
  await page.goto(url)
  await page.getByLabel(role).check()
  await submit(page, "Your name", name)
  return page
}

/** Starts the program, and opens a new board as Ada and as Bob. */
const setUp = async (context: TestContext, bobsScreen?: BrowserContextOptions) => {
  const server = await start(context)
  const ada = await signIn(context, server.url, "Ada")
  await submit(ada, "Title of a new board", "Plans")
  await column(ada, "To do").waitFor()
  const bob = await signIn(context, server.url, "Bob", "Editor", bobsScreen)
  await bob.getByRole("link", { name: "Plans" }).click()
  await column(bob, "To do").waitFor()
  return { ...server, ada, bob }
}

const centerOf = async (locator: Locator) => {
  const { x, y, width, height } = (await locator.boundingBox())!
  return { x: x + width / 2, y: y + height / 2 }
}

/** Picks a card up with the mouse, and holds it over the top of a column. */
const hold = async (page: Page, card: string, to: string) => {
  await page.locator(".card", { hasText: card }).hover()
  await page.mouse.down()
  const { x, y } = await centerOf(column(page, to).getByRole("heading"))
  await page.mouse.move(x, y, { steps: 3 })
  await page.locator(".drop-line").waitFor()
}

it("adds, edits, moves and removes cards, and puts back one that a full column refuses", async (context) => {
  const { ada, bob } = await setUp(context)
  await add(ada, "To do", "One", "Two", "<b>Three</b>")
  await add(bob, "Doing", "A", "B")
  await holds(bob, "To do", "One", "Two", "<b>Three</b>")

  // React gives an element new props each time that its component renders.
  const propsOf = `(card) => card[Object.keys(card).find((key) => key.startsWith("__reactProps"))]`
  const cards = `[...document.querySelectorAll(".card")]`
  await button(ada, "Edit <b>Three</b>").click()
  await bob.evaluate(`void (window.before = ${cards}.map(${propsOf}))`)
  await submit(ada, "Text of the card", "Three")
  await holds(bob, "To do", "One", "Two", "Three")
  const rendered = await bob.evaluate(`${cards}.map(${propsOf}).map((props, index) => props !== before[index])`)
  expect(rendered).toEqual([false, false, true, false, false])
  await expect.poll(() => focusOf(ada)).toBe("Edit Three")

  await hold(ada, "One", "Done")
  await ada.keyboard.press("Escape")
  await ada.mouse.up()
  await hold(ada, "Two", "Doing")
  await ada.mouse.up()
  await holds(bob, "Doing", "Two", "A", "B")
  await holds(bob, "Done")

  await button(ada, "Move One").press("ArrowDown")
  await holds(bob, "To do", "Three", "One")
  await shows(ada.locator(".announcement"), "Moved “One” to To do, position 2.")
  await ada.keyboard.press("ArrowRight")
  await alerts(ada, "Doing can hold only 3 cards. Move one out first.")
  await holds(ada, "To do", "Three", "One")
  expect(await focusOf(ada)).toBe("Move One")
  await ada.keyboard.press("Enter")
  await button(ada, "Move to Done").press("Enter")
  await holds(bob, "Done", "One")
  expect(await focusOf(ada)).toBe("Move One")
  await alerts(ada)

  await add(bob, "Doing", "C")
  await shows(bob.locator(".not-added p"), "C")
  await button(bob, "Edit A").click()
  await button(ada, "Edit A").click()
  await button(ada, "Remove card").click()
  await holds(bob, "Doing", "Two", "B")
  expect(await focusOf(ada)).toBe("H2")
  await submit(bob, "Text of the card", "Too late")
  await shows(bob.locator("dialog [role=alert]"), "Somebody has deleted that card.")
  await button(bob, "Close").click()
  await button(bob, "Retry").click()
  await holds(ada, "Doing", "Two", "B", "C")
  expect(await focusOf(bob)).toBe("H2")
  await alerts(bob)
})

it("fits a phone, drags by touch, explains bad input, and shows who is here", async (context) => {
  const { ada, bob, url } = await setUp(context, { viewport: { width: 320, height: 800 }, hasTouch: true })
  for (const [text, sentence] of [
    ["  ", "A card cannot be blank."],
    ["\u200b", "A card needs at least one visible character."],
    ["x".repeat(281), "A card can have at most 280 characters."]
  ]) {
    await add(bob, "To do", text)
    await alerts(bob, sentence)
    expect(await column(bob, "To do").getByLabel("Add a card").inputValue()).toBe(text)
  }
  await add(bob, "To do", "Touch")
  await alerts(bob)

  const touch = await bob.context().newCDPSession(bob)
  await button(bob, "Move Touch").hover()
  const [from, to] = [await centerOf(button(bob, "Move Touch")), await centerOf(column(bob, "Doing"))]
  await touch.send("Input.dispatchTouchEvent", { type: "touchStart", touchPoints: [from] })
  await touch.send("Input.dispatchTouchEvent", { type: "touchMove", touchPoints: [to] })
  await bob.locator(".drop-line").waitFor()
  await touch.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [] })
  await holds(ada, "Doing", "Touch")

  const name = "W".repeat(24)
  const viewer = await signIn(context, `${url}/${new URL(ada.url()).hash}`, name, "Viewer")
  await holds(viewer, "Doing", "Touch")
  await shows(viewer.locator("button, textarea"), "Sign out")
  await expect
    .poll(async () => (await bob.locator(".people bdi").allTextContents()).sort())
    .toEqual(["Ada", "Bob", name])
  await column(viewer, "Done").hover()
  await shows(column(bob, "Done").locator(".cursor"), name)
  await add(ada, "Done", "W".repeat(280))
  await holds(bob, "Done", "W".repeat(280))
  expect(await bob.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
  await button(viewer, "Sign out").click()
  await expect.poll(() => bob.locator(".people li").count()).toBe(2)

  await ada.getByRole("link", { name: "Boards" }).click()
  await button(ada, "Delete Plans").click()
  await button(ada, "Delete board").click()
  await alerts(bob, "This board has been deleted, or its link is wrong.")
  await expect.poll(() => focusOf(ada)).toBe("H1")
  await bob.getByRole("link", { name: "See all boards" }).click()
  await bob.getByText("There are no boards yet.").waitFor()
  await alerts(bob)
})

it("streams a summary through a reload and a cancel, and keeps everything through a restart", async (context) => {
  const { ada, bob, app, port } = await setUp(context)
  const words = (page: Page) => page.locator(".summary .words")
  const ending = (page: Page) => page.locator(".summary p.muted")
  // The stand-in quotes these cards, so its summary lasts for over half a minute.
  const long = "a ".repeat(140).trim()
  await add(ada, "Doing", long)
  await add(ada, "To do", "Plan", long)

  await button(ada, "Summarize").click()
  await shows(words(ada), expect.stringMatching(/^The board is 0% done/))
  await ada.reload()
  await shows(
    words(ada),
    expect.stringMatching(/^The board is 0% done, with 0 of 3 finished\. Work is under way on “a a/)
  )
  await button(bob, "Cancel").click()
  for (const page of [ada, bob]) await shows(ending(page), "This summary was cancelled.")
  await shows(words(ada), await words(bob).textContent())

  await button(bob, "Summarize").click()
  await shows(ending(ada), "")
  await shows(words(ada), expect.stringMatching(/^The board/))
  await app.stop("SIGTERM")
  await shows(ada.getByRole("status"), expect.stringMatching(/^The connection is lost\./))
  await shows(ada.locator(".people li"))
  // With no server, only a prediction can move the card.
  await button(ada, "Move Plan").press("ArrowRight")
  await holds(ada, "Doing", "Plan", long)
  await add(bob, "Done", "Offline")
  await holds(bob, "Done", "Offline")

  await start(context, port)
  for (const page of [ada, bob]) {
    await page.evaluate(() => dispatchEvent(new Event("online")))
    await shows(page.getByRole("status"), "")
  }
  for (const page of [ada, bob]) {
    await holds(page, "Doing", "Plan", long)
    await holds(page, "Done", "Offline")
    await shows(ending(page), "The server stopped before this summary was finished.")
    await expect.poll(() => page.locator(".people li").count()).toBe(2)
    await alerts(page)
  }

  await ada.getByRole("link", { name: "Boards" }).click()
  await submit(ada, "Title of a new board", "Empty")
  await shows(ending(ada), "There is no summary yet.")
  await button(ada, "Summarize").click()
  await shows(words(ada), "This board has no cards yet. Add a few, and there will be more to say.")
  await button(ada, "Summarize").waitFor()
})

it("offers a reload in a tab that is older than the server allows", async (context) => {
  const { url } = await start(context)
  const page = await signIn(context, url, "Ada")
  await page.getByLabel("Title of a new board").waitFor()
  // The page is made to look old by taking the version out of its hello.
  let isOld = true
  await page.routeWebSocket("**/kanban", (socket) => {
    const server = socket.connectToServer()
    socket.onMessage((text) => server.send(isOld ? String(text).replace(/,"version":\d+/, "") : text))
  })
  await page.reload()
  await shows(page.locator(".connection p"), expect.stringContaining("This page is out of date"))
  isOld = false
  await button(page, "Reload").click()
  await page.getByLabel("Title of a new board").waitFor()
  await shows(page.locator(".connection p"))
})

it("says in one line that its port is taken", async (context) => {
  const { port } = await start(context)
  const second = run(context, port)
  expect(await second.exited).toBe(1)
  expect(second.stderr).toMatch(new RegExp(`^.*${port}.*\\n$`))
})

it("names PORT, with no stack trace, if that is out of range", async (context) => {
  const app = run(context, "99999")
  expect(await app.exited).toBe(1)
  expect(app.stderr).toMatch(/65535.*PORT/s)
  expect(app.output).not.toContain("file://")
})
