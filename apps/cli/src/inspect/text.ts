// Lays out tables and figures for a terminal.
import { escapeControls } from "../output.ts"

/** Makes a server's text safe on one line. A pipe gets the same, because `less` or `watch` may be at its end. */
export const escapeLine = (text: string): string => escapeControls(text).replaceAll("\n", "\\n").replaceAll("\t", "\\t")

type Cell = string | number | null | undefined

const figure = (value: number): string => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 })

/** One long cell does not widen its column beyond this. */
const MAX_COLUMN = 40

/** Returns lines whose cells are aligned. */
export const columns = (rows: ReadonlyArray<ReadonlyArray<Cell>>): Array<string> => {
  const texts = rows.map((row) =>
    row.map((cell) => (typeof cell === "number" ? figure(cell) : escapeLine(cell ?? "-")))
  )
  const widths = texts[0].map((_, index) => Math.min(MAX_COLUMN, Math.max(...texts.map((row) => row[index].length))))
  return texts.map((row) =>
    row
      .map((text, index) => text.padEnd(widths[index]))
      .join("  ")
      .trimEnd()
  )
}

/** Returns a blank line, a title and a table, with a column for each of `cells`. */
export const table = <Row>(
  title: string,
  rows: ReadonlyArray<Row>,
  cells: Readonly<Record<string, (row: Row) => Cell>>
): Array<string> => {
  if (rows.length === 0) return ["", `${title}: none`]
  const body = rows.map((row) => Object.values(cells).map((cell) => cell(row)))
  return ["", title, ...columns([Object.keys(cells), ...body])]
}

/** Adds to a title how much of its list is shown, if not all. */
export const partOf = (title: string, shown: number, all: number): string =>
  shown < all ? `${title} (the first ${shown} of ${figure(all)})` : title

const TIME_UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000]
] as const

export const span = (millis: number | null | undefined): string | undefined => {
  if (millis === null || millis === undefined) return undefined
  const [unit, size] = TIME_UNITS.find(([, each]) => millis >= each) ?? ["ms", 1]
  return `${millis < 1 ? millis.toFixed(2) : figure(millis / size)} ${unit}`
}

export const size = (bytes: number): string =>
  bytes < 1e3 ? `${Math.round(bytes)} B` : bytes < 1e6 ? `${figure(bytes / 1e3)} kB` : `${figure(bytes / 1e6)} MB`

/** A chart of one line, with a character for each value. */
export const sparkline = (values: ReadonlyArray<number | null>): string => {
  const top = Math.max(...values.map((value) => value ?? 0)) || 1
  return values.map((value) => (value === null ? " " : "▁▂▃▄▅▆▇█"[Math.round((value / top) * 7)])).join("")
}

/** Cuts text to a terminal's size, so that its top does not scroll away. A size of 0 is unknown. */
export const fitted = (text: string, screen: { readonly rows: number; readonly columns: number }): string =>
  text
    .split("\n")
    .slice(0, screen.rows > 1 ? screen.rows - 1 : undefined)
    .map((line) => line.slice(0, screen.columns || undefined))
    .join("\n")
