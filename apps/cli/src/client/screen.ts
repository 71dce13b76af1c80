// The input and output of `weft connect`. On a terminal, messages are printed above a prompt. Otherwise it uses the
// standard streams as they are.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Readline from "node:readline"
import { print, status } from "../output.ts"
import { linesOf } from "./lines.ts"

export interface Screen {
  readonly lines: AsyncIterator<string>
  readonly print: (text: string) => Effect.Effect<void>
  readonly status: (text: string) => void
}

const promptScreen = (editor: Readline.Interface): Screen => {
  const { stderr, stdout } = process
  let open = true
  const erase = (): void => {
    if (!open) return
    Readline.moveCursor(stderr, 0, -editor.getCursorPos().rows)
    Readline.cursorTo(stderr, 0)
    Readline.clearScreenDown(stderr)
  }
  const redraw = (): void => {
    // Unless `prevRows` is reset, readline moves up by the rows of a wrapped line, and overwrites the message there.
    if (open) Object.assign(editor, { prevRows: 0 }).prompt(true)
  }
  editor.on("line", () => editor.prompt())
  editor.on("close", () => {
    erase()
    open = false
  })
  // In raw mode the terminal sends no signal for Ctrl-C, so it is sent here.
  editor.on("SIGINT", () => process.kill(process.pid, "SIGINT"))
  editor.prompt()
  return {
    lines: editor[Symbol.asyncIterator](),
    print: (text) =>
      stdout.isTTY
        ? Effect.sync(erase).pipe(Effect.andThen(print(`< ${text}`)), Effect.andThen(Effect.sync(redraw)))
        : print(text),
    status: (text) => {
      erase()
      status(text)
      redraw()
    }
  }
}

export const openScreen: Effect.Effect<Screen, never, Scope.Scope> = Effect.suspend(() => {
  const { stdin, stderr } = process
  if (!stdin.isTTY || !stderr.isTTY) return Effect.succeed({ lines: linesOf(stdin), print, status })
  const editor = Effect.sync(() => Readline.createInterface({ input: stdin, output: stderr, historySize: 1000 }))
  return Effect.map(
    Effect.acquireRelease(editor, (opened) => Effect.sync(() => opened.close())),
    promptScreen
  )
})
