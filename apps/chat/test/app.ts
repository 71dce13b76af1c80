// Runs the chat as a real process, for the tests of its server and its page.
import { copyFileSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { onTestFinished } from "vitest"
import { PromiseClient } from "weft/client"
import { NodeProcess } from "../../../test/support/process.ts"
import { Chat, Room } from "../src/contract.ts"

export const temporaryFile = () => {
  const directory = mkdtempSync(join(tmpdir(), "weft-chat-"))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  return join(directory, "chat.sqlite")
}

/**
 * A copy of a database that the first release's chat wrote. Never edit the original.
 * - `lobby` has lines 1 to 100 from noon UTC on 2 March 2026, and 101 to 200 from a day later.
 * - `random` was sent lines 1 to 244, of which that release kept the last 200.
 * - `design` has two lines. Their author, and the first one's text, are a zero-width space.
 */
export const firstReleaseFile = () => {
  const file = temporaryFile()
  copyFileSync(join(import.meta.dirname, "first-release.db"), file)
  return file
}

export const run = (port: string, file = temporaryFile()) => {
  const env = { PORT: port, SQLITE_PATH: file, REDIS_URL: "", DATABASE_URL: "", CLUSTER_PORT: "" }
  const app = new NodeProcess(["apps/chat/src/main.ts"], env)
  onTestFinished(async () => {
    await app.stop()
  })
  return app
}

export const start = async (wanted = "0", file = temporaryFile()) => {
  const app = run(wanted, file)
  const [url, port] = await app.printed(/http:\/\/127\.0\.0\.1:(\d+)(?= )/)
  return { app, url, port, file }
}

export const connect = (port: string, token?: string) => {
  const client = PromiseClient.make(Chat, { url: `ws://127.0.0.1:${port}/chat`, token })
  onTestFinished(client.close)
  return client
}

export const numbered = (first: number, last: number) =>
  Array.from({ length: last - first + 1 }, (_, index) => `line ${first + index}`)

export const postAll = async (port: string, room: string, texts: Array<string>) => {
  const bob = connect(port, "Bob")
  await Promise.all(texts.map((text) => bob.actor(Room, room).Post({ text }, { timeout: Infinity })))
  bob.close()
}
