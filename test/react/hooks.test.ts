// weft/react in Chromium, against a real server, with both versions of React under StrictMode.
import { writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { join } from "node:path"
import { beforeAll, describe, expect, it, type TestContext } from "vitest"
import { Actors } from "weft/actors"
import { Hub } from "weft/hub"
import { loadView } from "weft/react"
import { sharedBrowser } from "../support/browser.ts"
import { scratchFolder } from "../support/scratch.ts"
import { Board, card, Lines } from "./contract.ts"
import type { Probe } from "./page.tsx"
import type { Props } from "./scenes.tsx"
import { bundleWith, openTab, serve } from "./world.ts"

declare const page: Probe

const newPage = sharedBrowser()
const folder = scratchFolder("react")

describe.for([18, 19] as const)("on React %d", (major) => {
  let script: string
  let render: (props: Props) => string
  beforeAll(async () => {
    script = await bundleWith(major, "page.tsx", "browser")
    const file = join(folder, `render${major}.cjs`)
    writeFileSync(file, await bundleWith(major, "render.tsx", "node"))
    render = createRequire(import.meta.url)(file).render
  })

  const start = async (context: TestContext, hub?: Hub.MemoryOptions) => {
    const world = await serve(context, script, hub)
    const open = async () => openTab(await newPage(context), world.server.port)
    return { ...world, open }
  }
  /** Most tests need one tab, and must cause no warning and no uncaught error. */
  const startQuiet = async (context: TestContext) => {
    const world = await start(context)
    const tab = await world.open()
    context.onTestFinished(() => expect(tab.problems).toEqual([]))
    return { ...world, ...tab }
  }

  describe("a view", () => {
    it("is watched once, through StrictMode and a remount, and released afterwards", async (context) => {
      const { tab, show, reads, requests, sockets, write } = await startQuiet(context)
      expect(await tab.evaluate(() => page.version)).toMatch(`${major}.`)
      await show({ scene: "Cards", id: "b" })
      await reads("ada b Live ")
      await show({ scene: "Remounted", id: "b" })
      await write("b", "1", "one")
      await reads("ada b Live ONE@2030")
      await show({ scene: "OnlyClient" })
      await expect.poll(() => requests("rpc.unwatch")).toHaveLength(1)
      expect(requests("rpc.watch")).toHaveLength(1)
      expect(sockets).toEqual({ opened: 1, closed: 0 })
    })

    it("never renders one key's data for another, and skips an absent key", async (context) => {
      const { show, reads, renders, requests, write } = await startQuiet(context)
      await write("a", "1", "first")
      await write("b", "1", "second")
      await show({ scene: "Cards", id: "a" })
      await reads("ada a Live FIRST@2030")
      await renders()
      await show({ scene: "Cards", id: "b" })
      await reads("ada b Live SECOND@2030")
      await show({ scene: "Cards", id: undefined })
      await reads("ada undefined Loading -")
      expect(await renders()).toEqual(["ada b Loading -", "ada b Live SECOND@2030", "ada undefined Loading -"])
      expect(requests("rpc.watch").map(({ key }) => key)).toEqual(["a", "b"])
    })

    it("shows another component's prediction, and takes a refused one back", async (context) => {
      const { tab, show, reads, requests, hold } = await startQuiet(context)
      await show({ scene: "Editor", id: "b" })
      await reads("ada b Live  (0) idle")
      for (const [text, predicted, settled] of [
        ["one", "one@2030 (1) pending", "ONE@2030 (1) idle"],
        ["rude", "ONE@2030,rude@2030 (2) pending", "ONE@2030 (1) Rude"]
      ]) {
        const release = hold(text)
        await tab.evaluate((text) => void page.run({ id: text, text } as never), text)
        await reads(`ada b Live ${predicted}`)
        release()
        await reads(`ada b Live ${settled}`)
      }
      expect(requests("rpc.watch")).toHaveLength(1)
    })

    it("renders one card of 1,000 when one is edited, and survives the removal of one", async (context) => {
      const { tab, server, show, renders, requests, write } = await startQuiet(context)
      const cards = Array.from({ length: 1000 }, (_, index) => card(`c${index}`, "old"))
      await server.run(Actors.ask(Board, "big").Set({ cards }))
      await show({ scene: "List" })
      await tab.getByText("c999=old").waitFor()
      await renders()
      await write("big", "c500", "new")
      await tab.getByText("c500=NEW").waitFor()
      expect(await renders()).toEqual(["c500=NEW"])

      // The removed card's selector throws.
      await server.run(Actors.ask(Board, "big").Set({ cards: cards.toSpliced(500, 1) }))
      await expect.poll(() => tab.locator("li").count()).toBe(999)
      expect(await renders()).toEqual(["list"])
      expect(requests("rpc.watch")).toHaveLength(1)
    })

    it("shows one value in every component, when it changes during a transition", async (context) => {
      const { tab, show, reads, write } = await startQuiet(context)
      await write("b", "1", "0")
      await show({ scene: "Cards", id: "b" })
      await reads("ada b Live 0@2030")
      await tab.evaluate(() => page.transitionTo({ scene: "Many", id: "b" }))
      let last = 0
      const mounted = tab.locator("li").first().waitFor()
      const hasMounted = () => Promise.race([mounted.then(() => true), write("b", "1", `${++last}`).then(() => false)])
      while (!(await hasMounted()) && last < 30) await tab.evaluate(() => {})
      await reads(`${last}@2030`.repeat(30))
      const frames = await tab.evaluate(() => page.frames.filter((text) => /^\d/.test(text)))
      expect(frames.filter((text) => !/^(\d+@2030)\1{29}$/.test(text))).toEqual([])
    })

    it("opens nothing for a render that is thrown away", async (context) => {
      const { show, reads, sockets } = await (await start(context)).open()
      await show({ scene: "Failing", id: "b", user: "bo" })
      await reads("caught RangeError")
      await show({ scene: "Nothing" })
      await reads("nothing")
      await show({ scene: "OnlyClient" })
      await reads("Connected")
      expect(sockets.opened).toBe(1)
    })
  })

  describe("with Suspense", () => {
    it("a component that holds the client and suspends on its first render connects once", async (context) => {
      const { show, reads, requests, sockets, write, hold } = await startQuiet(context)
      await write("b", "1", "one")
      const release = hold("b")
      await show({ scene: "Suspended", id: "b" })
      await reads("waiting")
      release()
      await reads("b ONE@2030")
      await write("b", "1", "two")
      await reads("b TWO@2030")
      expect([sockets.opened, requests("rpc.watch").length]).toEqual([1, 1])
    })

    it("a slow view keeps its one watch, and an abandoned one is released", async (context) => {
      const { tab, show, reads, requests, sockets, hold } = await startQuiet(context)
      await tab.clock.install()
      const pass = async (seconds: number) => {
        for (let second = 0; second < seconds; second++) await tab.clock.runFor(1000)
      }
      await show({ scene: "OnlyClient" })
      await reads("Connected")
      const release = hold("slow")
      await tab.evaluate(() => page.transitionTo({ scene: "Suspended", id: "slow" }))
      await expect.poll(() => requests("rpc.watch")).toHaveLength(1)
      await pass(12)
      expect(requests("rpc.unwatch")).toEqual([])

      await show({ scene: "OnlyClient" })
      await pass(7)
      release()
      await expect.poll(() => requests("rpc.unwatch")).toHaveLength(1)
      expect([sockets.opened, requests("rpc.watch").length]).toEqual([1, 1])
    })

    it("a refusal reaches the error boundary, and a later try watches again", async (context) => {
      const { open, banned } = await start(context)
      const { tab, show, reads, requests } = await open()
      await tab.clock.install()
      banned.add("b")
      await show({ scene: "Suspended", id: "b" })
      await reads("caught RequestRefused")
      expect(requests("rpc.watch")).toHaveLength(1)
      banned.clear()
      await show({ scene: "Nothing" })
      await reads("nothing")
      await tab.clock.runFor(1000)
      await show({ scene: "Suspended", id: "b" })
      await reads("b ")
    })

    it("a refused sign-in reaches the error boundary, and a later try uses the newer token", async (context) => {
      const { open, banned } = await start(context)
      const { tab, show, reads } = await open()
      await tab.clock.install()
      banned.add("expired")
      await show({ scene: "Suspended", id: "b", token: "expired" })
      await reads("caught ClientStopped")
      await show({ scene: "Nothing" })
      await tab.clock.runFor(1000)
      await show({ scene: "Suspended", id: "b", token: "ada" })
      await reads("b ")
    })

    it.runIf(major === 19)("an Activity closes the client while hidden, and gets a new one", async (context) => {
      const { tab, show, reads, sockets, write } = await startQuiet(context)
      await tab.clock.install()
      await show({ scene: "Hideable", id: "b" })
      await reads("b ")
      await show({ scene: "Hideable", id: "b", isHidden: true })
      await expect.poll(() => tab.clock.runFor(5000).then(() => sockets.closed)).toBe(1)
      await write("b", "1", "one")
      await show({ scene: "Hideable", id: "b" })
      await reads("b ONE@2030")
    })
  })

  describe("a user's client", () => {
    it("is dropped with its socket and its data when the user changes", async (context) => {
      const { show, reads, renders, sockets, write } = await startQuiet(context)
      await write("b", "@ada", "hers")
      await write("b", "@bo", "his")
      await show({ scene: "Cards", id: "b", user: "ada" })
      await reads("ada b Live HERS@2030")
      await renders()
      await show({ scene: "Cards", id: "b", user: "bo" })
      await reads("bo b Live HIS@2030")
      expect(await renders()).toEqual(["bo b Loading -", "bo b Live HIS@2030"])
      await expect.poll(() => sockets).toEqual({ opened: 2, closed: 1 })
      await show({ scene: "Nothing" })
      await expect.poll(() => sockets).toEqual({ opened: 2, closed: 2 })
    })

    it.for([
      ["Cards", "ada b ClientStopped -", "ada b Live "],
      ["Feed", "b ClientStopped", "b "],
      ["Room", " [] ClientStopped", "ada*1 []"]
    ] as const)("restarts %s when it reconnects with a newer token", async ([scene, stopped, live], context) => {
      const { tab, show, reads, banned } = await startQuiet(context)
      banned.add("expired")
      await show({ scene, id: "b", token: "expired" })
      await reads(stopped)
      await show({ scene, id: "b", token: "ada" })
      await tab.evaluate(() => page.client.reconnect())
      await reads(live)
    })
  })

  it("a topic gives each event once, keeps the newest, and starts afresh for another key", async (context) => {
    const { tab, server, show, reads, renders, requests } = await startQuiet(context)
    const say = (key: string, line: string) => server.run(Hub.publish(Lines, key, line))
    for (const line of ["1", "2", "3"]) await say("a", line)
    await show({ scene: "Feed", id: "a" })
    await reads("a 2,3")
    for (const line of ["4", "5"]) await say("a", line)
    await reads("a 3,4,5")
    await renders()
    await say("b", "x")
    await show({ scene: "Feed", id: "b" })
    await reads("b x")
    expect((await renders()).filter((text) => /\d/.test(text))).toEqual([])
    expect(await tab.evaluate(() => page.heard)).toEqual(["a 2", "a 3", "a 4", "a 5", "b x"])
    expect(requests("rpc.subscribe").map(({ key }) => key)).toEqual(["a", "b"])
    await expect.poll(() => requests("rpc.unsubscribe")).toEqual([{ topic: "lines", key: "a" }])
  })

  it("presence lists people and tabs, sends the latest cursor, and ends with its component", async (context) => {
    const { open, ...first } = await startQuiet(context)
    const [second, bo] = [await open(), await open()]
    await first.show({ scene: "Room", id: "b" })
    await second.show({ scene: "Room", id: "b" })
    await bo.show({ scene: "Room", id: "b", user: "bo" })
    await bo.reads("ada*2,bo*1 [0,0]")

    await first.tab.evaluate(() => Array.from({ length: 500 }, (_, x) => page.set({ x })))
    await bo.reads("ada*2,bo*1 [0,499]")
    expect(first.requests("rpc.track").length).toBeLessThanOrEqual(3)

    await first.tab.evaluate(() => page.set({ x: 0.5 }))
    await first.reads("ada*1,bo*1 [0,0] RequestRefused")
    await first.tab.evaluate(() => page.set({ x: 7 }))
    await first.reads("ada*2,bo*1 [0,0]")

    await second.tab.evaluate(() => page.set(undefined))
    await bo.reads("ada*1,bo*1 [7]")
    await first.show({ scene: "Room", id: "b", isHidden: true })
    await first.reads("bo*1 [0]")
    expect(first.requests("rpc.subscribe")).toHaveLength(1)
  })

  it("presence sends a refused value again when it is set again", async (context) => {
    const { open } = await start(context, { maxMembers: 1 })
    const [ada, bo] = [await open(), await open()]
    await ada.show({ scene: "Room", id: "b" })
    await ada.reads("ada*1 []")
    await bo.show({ scene: "Room", id: "b", user: "bo" })
    await bo.tab.evaluate(() => page.set(undefined))
    await bo.reads("ada*1 [0]")
    const same = await bo.tab.evaluateHandle(() => ({ x: 1 }))
    await same.evaluate((value) => page.set(value))
    await bo.reads("ada*1 [0] RequestRefused")
    await ada.show({ scene: "Nothing" })
    await bo.reads(" [] RequestRefused")
    await same.evaluate((value) => page.set(value))
    await bo.reads("bo*1 []")
  })

  describe("a call", () => {
    it("keeps a later answer when an earlier one is late, and never rejects", async (context) => {
      const { tab, show, reads, hold } = await startQuiet(context)
      const run = (text: string) =>
        tab.evaluate(async (text) => JSON.stringify(await page.run({ text } as never)), text)
      await show({ scene: "Caller" })
      await reads("idle undefined undefined")
      const release = hold("slow")
      const slow = run("slow")
      expect(await run("quick")).toBe('{"_tag":"Success","value":"quick"}')
      await reads("pending quick undefined")
      release()
      expect(await slow).toBe('{"_tag":"Success","value":"slow"}')
      await reads("idle quick undefined")
      expect(await run("rude")).toBe('{"_tag":"Failure","error":{"_tag":"Rude"}}')
      await reads("idle undefined Rude")
      await show({ scene: "Caller", user: "bo" })
      await reads("idle undefined undefined")
    })

    it("to an actor is refused without a key, and forgets that when it gets one", async (context) => {
      const { tab, show, reads } = await startQuiet(context)
      await show({ scene: "Editor" })
      await reads("ada undefined Loading - () idle")
      await tab.evaluate(() => void page.run({ id: "1", text: "one" } as never))
      await reads("ada undefined Loading - () RequestRefused")
      await show({ scene: "Editor", id: "b" })
      await reads("ada b Live  (0) idle")
    })
  })

  describe("a job", () => {
    it("is picked up when it starts, and shows each item once through a reload", async (context) => {
      const { tab, show, reads, renders, hold } = await startQuiet(context)
      const [first, last] = [hold("a"), hold("c")]
      await show({ scene: "Written", id: "j" })
      await reads("j not started")
      await renders()
      await tab.evaluate(() => page.start("abc"))
      await reads("j running")
      // Between the click and the job, the page never offers to start it again.
      expect(await renders()).not.toContain("j not started")
      first()
      await reads("j running ab")
      await tab.reload()
      await show({ scene: "Written", id: "j" })
      await reads("j running ab")
      last()
      await reads("j done abc 3")
    })

    it("is seen and cancelled by another tab, and refused to another user", async (context) => {
      const { tab, show, reads, open, hold } = await startQuiet(context)
      hold("b")
      const other = await open()
      await other.show({ scene: "Written", id: "j" })
      await other.reads("j not started")
      await show({ scene: "Written", id: "j" })
      await tab.evaluate(() => void page.start("ab"))
      await other.reads("j running a")
      await other.tab.evaluate(() => void page.cancel())
      await reads("j cancelled a")
      await other.renders()
      await other.show({ scene: "Written", id: "j", user: "bob" })
      await other.reads("j failed RequestRefused")
      expect(await other.renders()).toEqual(["j loading", "j failed RequestRefused"])
    })

    it("starts afresh with each key, and stops following the old one", async (context) => {
      const { tab, show, reads, renders, requests, hold } = await startQuiet(context)
      hold("b")
      await show({ scene: "Written", id: undefined })
      await tab.evaluate(() => void page.start("ab"))
      await reads("not started RequestRefused")
      await tab.evaluate(async () => {
        await page.start("ab", { key: "one" })
        await page.start("xy", { key: "two" })
      })
      expect(requests("Write.follow")).toEqual([])
      await show({ scene: "Written", id: "one" })
      await reads("one running a")
      await renders()
      const cancels = requests("rpc.cancel").length
      await show({ scene: "Written", id: "two" })
      await reads("two done xy 2")
      expect((await renders()).filter((text) => !/^two (loading|running x?y?|running|done xy 2)$/.test(text))).toEqual(
        []
      )
      expect(requests("rpc.cancel").length).toBeGreaterThan(cancels)
      expect(requests("Write.cancel")).toEqual([])
    })
  })

  describe("a server's render", () => {
    const startRendered = async (context: TestContext, scene: Props["scene"], hasInitial = true) => {
      const world = await start(context)
      const { server, route, site, write } = world
      await write("b", "@ada", "hers")
      await write("b", "@bo", "his")
      const initial = await loadView(server.clientFor(route, { id: "ada", user: {} }), Board, "b", "cards")
      const json = JSON.stringify({ scene, id: "b", initial: hasInitial ? initial : undefined })
      site.main = `<main data-props='${json}'>${render(JSON.parse(json))}</main>`
      return { ...world, ...(await world.open()) }
    }

    it("hydrates with no flash and no second download, dates and classes included", async (context) => {
      const { tab, site, reads, received, requests, problems, write } = await startRendered(context, "Rendered")
      expect(site.main).not.toContain("HIS")
      await reads("b HERS@2030 Connected 0")
      await write("b", "1", "new")
      await reads("b HERS@2030,NEW@2030 Connected 0")
      const frames = await tab.evaluate(() => page.frames)
      expect(frames[0]).toBe("b HERS@2030 Connecting 0")
      expect(frames.filter((text) => !text.startsWith("b HERS@2030"))).toEqual([])
      expect(requests("rpc.watch")).toMatchObject([{ after: { tag: expect.any(String) } }])
      expect(received.filter((text) => text.includes("HERS"))).toEqual([])
      expect(problems).toEqual([])
    })

    it("is not shown again when the client restarts, because the page has shown newer values", async (context) => {
      const { tab, server, reads, renders, write } = await startRendered(context, "Cards")
      await write("b", "@ada", "newer")
      await reads("ada b Live NEWER@2030")
      await server.run(Hub.disconnect("ada"))
      await reads("ada b ClientStopped -")
      await renders()
      await tab.evaluate(() => page.client.reconnect())
      await reads("ada b Live NEWER@2030")
      expect((await renders()).filter((text) => text.includes("HERS"))).toEqual([])
    })

    it("is shown for no other key and no other user, on either side", async (context) => {
      const { show, reads, renders } = await startRendered(context, "Cards")
      expect(render({ scene: "Cards", id: "b", user: "bo" })).toContain("bo b Loading -")
      await reads("ada b Live HERS@2030")
      await renders()
      await show({ scene: "Cards", id: "other" })
      await reads("ada other Live ")
      await show({ scene: "Cards", user: "bo" })
      await reads("bo b Live HIS@2030")
      expect((await renders()).filter((text) => text.includes("HERS"))).toEqual([])
    })

    it("leaves a suspending view without a snapshot to the browser", async (context) => {
      const { site, reads } = await startRendered(context, "Suspended", false)
      expect(site.main).toContain("waiting")
      await reads("b HERS@2030")
    })
  })
})
