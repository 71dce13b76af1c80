// Keeps a room's lines on screen with none missing: the latest from its view, and earlier ones a page at a time.
import type { PromiseClient } from "weft/client"
import { type Chat, type Line, Room, type RoomName } from "../src/contract.ts"
import * as view from "./view.ts"

type Client = PromiseClient.PromiseClient<typeof Chat>

export const followLines = async (client: Client, room: RoomName, me: string, signal: AbortSignal): Promise<void> => {
  let shown: ReadonlyArray<Line> = []
  let oldestKept = 1
  let loading = false

  // With no deadline, this outlasts an outage.
  const pageBefore = ({ sequence }: Line): Promise<ReadonlyArray<Line>> =>
    client.actor(Room, room).Older({ before: sequence }, { signal, timeout: Infinity })

  const show = (lines: ReadonlyArray<Line>): void => {
    shown = lines
    if (!signal.aborted) view.showLines(lines, me, lines.length > 0 && lines[0].sequence > oldestKept)
  }

  const showEarlier = async (): Promise<void> => {
    const first = shown.at(0)
    if (loading || first === undefined || first.sequence <= oldestKept) return
    loading = true
    const page = await pageBefore(first).finally(() => (loading = false))
    if (page.length === 0) oldestKept = first.sequence
    if (shown.at(0)?.sequence === first.sequence) show([...page, ...shown])
  }
  view.onNearTop(() => showEarlier().catch((error) => signal.aborted || view.showProblem(error)))

  /** Adds the latest lines to those shown. After an outage, it first fetches any that lie between the two. */
  const join = async (lines: ReadonlyArray<Line>): Promise<ReadonlyArray<Line>> => {
    const page = lines[0].sequence > shown.at(-1)!.sequence + 1 ? await pageBefore(lines[0]) : []
    if (page.length > 0) return join([...page, ...lines])
    return [...shown.filter(({ sequence }) => sequence < lines[0].sequence), ...lines]
  }

  for await (const { value, error } of client.watch(Room, room, "lines", { signal })) {
    if (error !== undefined) view.showProblem(error)
    // A reader at the end needs only the latest lines, so a tab that is left open does not grow.
    else if (value !== undefined) show(view.isAtEnd() || value.length === 0 ? value : await join(value))
  }
}
