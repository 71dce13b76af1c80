// The inspector's page, in Chromium.
import { expect, it } from "vitest"
import { sharedBrowser } from "../../../test/support/browser.ts"
import { Export, Order, startShop, TOKEN } from "../../../test/support/inspected.ts"
import { open, row, signIn } from "../../../test/support/inspectorPage.ts"

const newPage = sharedBrowser()

it("finds an actor that is stuck on a third party, with its message and caller, by keyboard alone", async (context) => {
  const shop = await startShop(context)
  await shop.customer("bob").actor(Order, "o-17").Note({ text: "two teas" })
  await shop.getStuck("ada", "o-17")
  const page = await newPage(context)
  const sent: Array<string> = []
  page.on("request", (request) => sent.push(request.url(), JSON.stringify(request.headers())))
  page.on("websocket", (socket) => sent.push(socket.url()))
  await page.goto(shop.url)
  await signIn(page, "not the token")
  await page.getByRole("alert").getByText("refused").waitFor()
  await signIn(page, TOKEN)

  expect(await row(page, "o-17").innerText()).toMatch(/o-17\s+Order\s+stuck\s+Charge\s+user ada/)
  expect(await page.getByRole("banner").innerText()).toContain("shop-1")
  await page.keyboard.press("Tab")
  await page.keyboard.press("Enter")
  expect(await page.getByLabel("State", { exact: true }).innerText()).toContain("two teas")
  expect(await page.getByRole("main").innerText()).toMatch(/Message\s+Charge\s+Caller\s+user ada/)
  shop.thirdParty.answer()
  await page.getByText("idle", { exact: true }).waitFor()

  const kept = await page.evaluate(() =>
    [location.href, document.cookie, localStorage, sessionStorage].map((each) => JSON.stringify(each))
  )
  expect(sent).toContain(shop.url.replace("http", "ws"))
  expect([...sent, ...kept, ...shop.logs].filter((text) => text.includes(TOKEN))).toEqual([])
})

it("shows markup in keys, user ids, events, state and dead letters as text", async (context) => {
  const markup = "</pre></script><img src=x onerror=document.title=1><b id=injected>&amp;"
  const shop = await startShop(context)
  const customer = shop.customer(markup)
  await customer.actor(Order, markup).Note({ text: `${markup}\u202e` })
  await customer.job(Export, markup).start()
  await shop.loseMail(markup, markup)
  await shop.getStuck(markup, markup)
  const page = await open(await newPage(context), shop.url)
  const problems: Array<string> = []
  page.on("pageerror", ({ message }) => problems.push(message))

  const shows = async (hash: string, selector: string, text = markup) => {
    await page.evaluate((place) => void (location.hash = place), hash)
    await page.locator(selector, { hasText: text }).first().waitFor()
    expect(await page.locator("img, #injected").count()).toBe(0)
  }
  const key = encodeURIComponent(markup)
  await shows("overview", "[aria-label=Overview] [data-heading=Caller]")
  await shows("connections", "[data-heading=User]")
  await shows(`connections?user=${key}`, "h1")
  await shows(`topics?topic=notes&key=${key}`, "[data-heading=Event]", `${markup}\\u202e`)
  await shows("actors?actor=Order", ".stored li")
  await shows(`actors?actor=Order&key=${key}`, "pre", `${markup}\\u202e`)
  await shows("jobs", '[data-heading="Started by"]')
  await shows("dead-letters", ".letters code")
  expect(await page.getByRole("button", { name: /Retry|Drop/ }).count()).toBe(0)
  await shows(`topics?topic=${key}&key=a`, "[role=alert]")
  expect(problems).toEqual([])
})
