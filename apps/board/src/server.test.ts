// The rules that the server holds any client to, whatever the page shows.
import * as Layer from "effect/Layer"
import { randomUUID } from "node:crypto"
import { expect, it, onTestFinished } from "vitest"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { TestServer } from "weft/testing"
import { Board, type Column, Directory, Kanban, MAX_BOARDS, Summary } from "./contract.ts"
import { route, services } from "./server.ts"

const card = (text: string, column: Column = "To do") => ({ id: randomUUID(), text, column })
const forbidden = { _tag: "RequestRefused", reason: "forbidden" }

const setUp = async () => {
  const layer = Layer.provideMerge(services, [Hub.layerMemory, ActorStore.layerMemory])
  const server = await TestServer.start(Kanban, route, { layer })
  onTestFinished(() => server.stop())
  const connect = (name: string, role: string) => server.connect({ token: JSON.stringify({ name, role }) })
  const editor = connect("Ada", "editor")
  const directory = editor.actor(Directory, "all")
  const id = await directory.Create({ title: "Plans" })
  return { connect, editor, directory, id, board: editor.actor(Board, id) }
}

it("lets a viewer watch and follow, and nothing else", async () => {
  const { connect, editor, id, board } = await setUp()
  const plan = card("Plan")
  await board.Add(plan)
  await board.Summarize()
  const viewer = connect("Vic", "viewer")
  const [cards, summary] = [viewer.watch(Board, id, "cards"), viewer.watch(Board, id, "summary")]
  await expect.poll(() => summary.get().value?.isRunning).toBe(true)
  const job = viewer.job(Summary, summary.get().value!.key)
  const words = job.watch()
  await expect.poll(() => words.get().value[0]).toBe("The")

  const asViewer = viewer.actor(Board, id)
  for (const attempt of [
    () => asViewer.Add(card("More")),
    () => asViewer.Edit({ id: plan.id, text: "Changed" }),
    () => asViewer.Move({ id: plan.id, column: "Done", index: 0 }),
    () => asViewer.Remove({ id: plan.id }),
    () => asViewer.Summarize(),
    () => viewer.actor(Directory, "all").Create({ title: "Mine" }),
    () => viewer.actor(Directory, "all").Delete({ id }),
    () => job.cancel(),
    () => editor.job(Summary, "own").start([]),
    () => editor.actor(Directory, "other").Create({ title: "Unlisted" })
  ]) {
    await expect(attempt()).rejects.toMatchObject(forbidden)
  }
  expect(cards.get().value).toEqual([plan])
})

it("refuses a token without a visible name or a known role", async () => {
  const { connect } = await setUp()
  for (const client of [connect("\u200b", "editor"), connect("Ada", "owner")]) {
    await expect.poll(() => client.status.get()).toMatchObject({ _tag: "Stopped", reason: "refused" })
  }
})

it("refuses bad text, a full column, a missing card and a deleted board", async () => {
  const { editor, directory, id, board } = await setUp()
  for (const text of ["", "  ", "\u200b", "\u3164", "x".repeat(281)]) {
    await expect(board.Add(card(text))).rejects.toMatchObject({ reason: "invalid input" })
  }
  for (const text of ["a", "b", "c"]) await board.Add(card(text, "Doing"))
  await expect(board.Add(card("d", "Doing"))).rejects.toMatchObject({ _tag: "ColumnFull", column: "Doing" })
  await expect(board.Edit({ id: randomUUID(), text: "e" })).rejects.toMatchObject({ _tag: "Gone", what: "card" })

  const cards = editor.watch(Board, id, "cards")
  await directory.Delete({ id })
  await expect.poll(() => cards.get().value).toEqual([])
  await expect(board.Add(card("f"))).rejects.toMatchObject({ _tag: "Gone", what: "board" })
})

it("limits the number of boards", async () => {
  const { directory } = await setUp()
  for (let count = 1; count < MAX_BOARDS; count++) await directory.Create({ title: "Another" })
  await expect(directory.Create({ title: "One more" })).rejects.toMatchObject({ _tag: "TooManyBoards" })
})
