// Decides whether a server's connections run on the native loop or on Node's sockets.
import { NativeLoop } from "./NativeLoop.ts"

/** What moves the bytes of a server's connections. */
export type Io = "native" | "node"

/**
 * Returns the loop, or undefined for Node's sockets. The `io` option decides, then the variable `WEFT_IO`, and with
 * neither the loop is used if it loads. Throws if the choice is invalid, or is the loop and that does not load.
 */
export const chooseLoop = (option: Io | undefined): NativeLoop | undefined => {
  const name = option === undefined ? "WEFT_IO" : "io"
  const choice: unknown = option ?? (process.env.WEFT_IO || undefined)
  if (choice === "node") return undefined
  if (choice !== undefined && choice !== "native") {
    throw new RangeError(`${name} is ${JSON.stringify(choice)}. Use "native" or "node", or leave it out.`)
  }
  const loop = NativeLoop.get()
  if (loop instanceof NativeLoop) return loop
  if (choice === undefined) return undefined
  throw new Error(
    `${name} is "native", but the native loop is not available. ${loop.message} ` +
      `Install weft on Linux with a C compiler and do not bundle it, or leave ${name} out.`,
    { cause: loop.cause }
  )
}
