import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import * as path from "node:path"
import { expect, it } from "vitest"
import { connect as connectRaw, connectRpc, request, result } from "../../../test/e2e/clients.ts"
import { connect, firstReleaseFile, numbered, postAll, run, start, temporaryFile } from "../test/app.ts"
import { type Line, Lines, Room } from "./contract.ts"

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

it("refuses an unknown room, and a name or a line that is blank, invisible or too long", async () => {
  const { port } = await start()
  const blanks = ["", " ", "\u200B", "\u200D \u2060", "\u00AD", "\u3164", "\u2800", "\uFE0F", "\u0301", "\u202E", "\0"]
  for (const name of [undefined, ...blanks, "x".repeat(25)]) {
    await expect(connect(port, name).history(Lines, "lobby")).rejects.toMatchObject({ reason: "refused" })
  }
  const ada = await connectRpc(`ws://127.0.0.1:${port}/chat`)
  await ada.request("rpc.hello", { token: "Ada" })
  await expect(ada.request("rpc.subscribe", { topic: "lines", key: "attic" })).rejects.toMatchObject({ code: -32003 })
  const post = (key: string, text: string) => ada.request("Room.Post", { key, input: { text } })
  await expect(post("attic", "hi")).rejects.toMatchObject({ code: -32003 })
  for (const text of [...blanks, "x".repeat(801)]) {
    await expect(post("lobby", text)).rejects.toMatchObject({ code: -32602 })
  }

  // Real text has invisible characters too.
  const texts = ["👩\u200D💻", "❤\uFE0F", "e\u0301", "می\u200Cروم", ".", "x".repeat(800)]
  for (const text of texts) await post("lobby", text)
  expect(await ada.request("Room.Recent", { key: "lobby" })).toMatchObject(texts.map((text) => ({ text })))
})

it("opens a database of the first release, and keeps its lines as new ones push them into the collection", async () => {
  const { app, port, file } = await start("0", firstReleaseFile())
  const readAll = async (from: string, key: string) => {
    const room = connect(from, "Ada").actor(Room, key)
    const lines: Array<Line> = []
    for (let page = await room.Recent(); page.length > 0; page = await room.Older({ before: page[0].sequence })) {
      lines.unshift(...page)
    }
    return lines
  }
  const before = await readAll(port, "lobby")
  expect(before.map(({ text }) => text)).toEqual(numbered(1, 200))
  expect((await readAll(port, "random")).map(({ text }) => text)).toEqual(numbered(45, 244))
  expect(await readAll(port, "design")).toMatchObject([{ author: "\u200B", text: "\u200B" }, { text: "héllo 👋" }])

  await postAll(port, "lobby", numbered(201, 410))
  await app.stop("SIGKILL")
  const after = await readAll((await start("0", file)).port, "lobby")
  expect(after.slice(0, 200)).toEqual(before)
  expect(after.map(({ sequence }) => `line ${sequence}`)).toEqual(numbered(1, 410))
  expect(after.map(({ text }) => text)).toEqual(numbered(1, 410))
})

it("keeps the history of events in the same file, so that a client resumes after a crash", async () => {
  const { app, port, file } = await start("0", firstReleaseFile())
  await postAll(port, "lobby", ["one", "two"])
  const ada = connect(port, "Ada")
  await expect.poll(async () => (await ada.history(Lines, "lobby")).events).toHaveLength(2)
  const { events } = await ada.history(Lines, "lobby")
  await app.stop("SIGKILL")
  expect(readdirSync(path.dirname(file)).filter((name) => !/-(wal|shm)$/.test(name))).toEqual(["chat.sqlite"])

  const seen: Array<unknown> = []
  for await (const item of connect((await start("0", file)).port, "Ada").subscribe(Lines, "lobby", {
    after: events[0]
  })) {
    if (item._tag !== "Presence") seen.push(item)
    if (seen.length === 2 || (item._tag === "Subscribed" && !item.resumed)) break
  }
  expect(seen).toMatchObject([
    { _tag: "Subscribed", resumed: true },
    { offset: 2, value: { text: "two" } }
  ])
})

it("still serves a script that was written for the first release", async () => {
  const { port } = await start("0", firstReleaseFile())
  const script = await connectRaw(`ws://127.0.0.1:${port}/chat`)
  await script.ask(request(1, "rpc.hello", { token: "Eve" }))
  await script.ask(request(2, "rpc.subscribe", { topic: "lines", key: "lobby" }))
  script.send(request(3, "Room.Post", { key: "lobby", input: { text: "hi" } }))
  const line = { sequence: 201, author: "Eve", text: "hi", sentAt: expect.any(Number) }
  const messages = await script.takeJson(2)
  expect(messages).toContainEqual(result(3, null))
  expect(messages.find(({ method }) => method === "rpc.event").params).toMatchObject({ key: "lobby", value: line })
  const { result: recent } = await script.ask(request(4, "Room.Recent", { key: "lobby" }))
  expect([recent.length, recent[0].text, recent.at(-1)]).toEqual([200, "line 2", line])
})
