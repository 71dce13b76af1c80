// Writes a command's output: data to standard output, and status to standard error.
import * as Effect from "effect/Effect"

// Matches control characters other than tab and newline, and the Unicode marks that change the direction of text.
const unsafe = /[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069]/gu

/** Escapes characters that a terminal would act on. The escapes are JSON's, so a JSON text keeps its meaning. */
export const escapeControls = (text: string): string =>
  text.replace(unsafe, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`)

/** Makes one line of a report. It may quote a peer and end up in a log, so it is escaped even without a terminal. */
export const oneLine = (text: string): string => escapeControls(text.trim().replace(/\s+/g, " "))

export const status = (text: string): void => void process.stderr.write(`${oneLine(text)}\n`)

/** Prints data and a newline. It waits for a slow reader, so that the peer is held back and nothing piles up. */
export const print = (text: string): Effect.Effect<void> =>
  Effect.callback((resume) => {
    const { stdout } = process
    if (stdout.write(`${stdout.isTTY ? escapeControls(text) : text}\n`)) resume(Effect.void)
    else stdout.once("drain", () => resume(Effect.void))
  })
