// Runs the Vue and Svelte samples of docs/react.md in Chromium, against that page's server.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { compile } from "svelte/compiler"
import { expect, it } from "vitest"
import { compileScript, parse } from "vue/compiler-sfc"
import { Server } from "weft/server"
import { findSamples } from "../docs/samples.ts"
import { sharedBrowser } from "../support/browser.ts"
import { bundle } from "../support/bundle.ts"
import { root } from "../support/process.ts"
import { scratchFolder } from "../support/scratch.ts"
import { openTab } from "./world.ts"

const newPage = sharedBrowser()
const folder = scratchFolder("frameworks")
const manual = readFileSync(join(root, "docs/react.md"), "utf8")
const block = (language: string) => new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "s").exec(manual)![1]
for (const { file, code } of findSamples(manual)) {
  mkdirSync(dirname(join(folder, file)), { recursive: true })
  writeFileSync(join(folder, file), code)
}

// Each `mount` shows the sample with a board that `setBoard` changes, until `unmount`.
const frameworks = {
  Vue: {
    component: () => compileScript(parse(block("vue")).descriptor, { id: "cards", inlineTemplate: true }).content,
    mount: `
      import { createApp, h, ref } from "vue"
      const board = ref("a")
      const app = createApp(() => h(Cards, { client, board: board.value }))
      app.mount("main")
      Object.assign(window, { setBoard: (key) => (board.value = key), unmount: () => app.unmount() })`
  },
  Svelte: {
    component: () => compile(block("svelte"), {}).js.code,
    mount: `
      import { mount, unmount } from "svelte"
      import { fromStore, writable } from "svelte/store"
      const board = fromStore(writable("a"))
      const props = { client, get board() { return board.current } }
      const app = mount(Cards, { target: document.querySelector("main"), props })
      Object.assign(window, { setBoard: (key) => (board.current = key), unmount: () => unmount(app) })`
  }
}

it.for(["Vue", "Svelte"] as const)("%s shows a view, follows its key and closes its store", async (name, context) => {
  writeFileSync(join(folder, `${name}.js`), frameworks[name].component())
  const { code } = await bundle(
    folder,
    `import Cards from "./${name}.js"
    import { Board } from "./contract.ts"
    import { connect } from "./stores.ts"
    const client = connect()
    window.add = (key, text) => client.actor(Board, key).Add({ id: text, text, added: new Date() })
    ${frameworks[name].mount}`
  )
  const { route, layer } = await import(join(folder, "app.ts"))
  const server = await Server.start({
    port: 0,
    routes: [route],
    layer,
    http: (_, response) =>
      response.setHeader("content-type", "text/html").end(`<main></main><script type="module">${code}</script>`)
  })
  context.onTestFinished(server.stop)

  const { tab, reads, requests, problems } = await openTab(await newPage(context), server.port)
  await reads("Plan")
  await tab.evaluate('add("a", "Ship")')
  await reads("PlanShip")
  await tab.evaluate('setBoard("b")')
  await reads("Plan")
  await tab.evaluate('add("b", "Test")')
  await reads("PlanTest")
  await tab.evaluate("unmount()")
  await expect.poll(() => requests("rpc.unwatch").map(({ key }) => key)).toEqual(["a", "b"])
  expect(requests("rpc.watch")).toHaveLength(2)
  expect(problems).toEqual([])
})
