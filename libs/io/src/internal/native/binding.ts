// Loads the binary that is built from `loop.c`, and declares its functions.
import { createRequire } from "node:module"
import { constants } from "node:os"
import { dirname, join } from "node:path"
import { getSystemErrorName } from "node:util"

/** Raise this together with the one in `loop.c` whenever a function changes. */
const VERSION = 2

// What a socket is watched for, and what it is ready for. A socket that has failed or hung up is ready for all three.
export const READABLE = 1
export const WRITABLE = 2
export const FAILED = 4

/** The most sockets that the loop reports at once. */
export const MAX_READY = 256

export interface Peer {
  readonly address: string
  readonly port: number
}

/** The functions of a running loop. None blocks, and a negative result is an error's number. */
export interface Binding {
  /** Duplicates a socket's descriptor, and returns the duplicate. The other functions accept only these. */
  adopt(fd: number): number
  /** Sets what the socket is watched for. The loop keeps the process alive while any is watched for anything. */
  watch(fd: number, interest: number): number
  /** Forgets a descriptor without closing it. */
  release(fd: number): number
  close(fd: number): number
  /** Reads into the start of the loop's input buffer. Returns how many bytes, which is 0 at the end of the input. */
  read(fd: number): number
  /** Returns how many bytes the kernel took, which may be 0. */
  write(fd: number, bytes: Uint8Array): number
  /** Does `count` writes. Each is four numbers: a descriptor, a start and an end in `bytes`, and room for the result. */
  writeBatch(count: number, writes: Int32Array, bytes: Uint8Array): number
  /** Closes the sending direction. */
  shutdown(fd: number): number
  /** Returns and clears the error that the socket has met, or 0. */
  takeError(fd: number): number
  /** Returns how many bytes have arrived and wait in the kernel. */
  unreadBytes(fd: number): number
  setNoDelay(fd: number, noDelay: 0 | 1): number
  /** Returns undefined for a Unix socket, and for one that was reset. */
  peer(fd: number): Peer | undefined
}

interface Exports {
  readonly version?: number
  start(input: Uint8Array, ready: Int32Array, onReady: (count: number) => void): Binding | number
}

/**
 * Starts a loop on this thread, or returns why it cannot. Before each call of `onReady`, the loop fills `ready` with
 * `count` pairs of a descriptor and what that is ready for.
 */
export const startLoop: (...args: Parameters<Exports["start"]>) => Binding | Error = (input, ready, onReady) => {
  // Bun and Deno load Node's addons, but lack the parts of libuv that the loop calls.
  if (process.platform !== "linux" || "bun" in process.versions || "deno" in process.versions) {
    return new Error("It needs Node on Linux.")
  }
  try {
    // The path is found at run time, so that a bundler leaves the binary alone.
    const root = dirname(createRequire(import.meta.url).resolve("weft/package.json"))
    const module = { exports: {} as Exports }
    // With RTLD_NOW, a missing symbol fails here and not at its first use.
    process.dlopen(module, join(root, `dist/native/linux-${process.arch}.node`), constants.dlopen.RTLD_NOW)
    if (module.exports.version !== VERSION) return new Error("Its binary belongs to another version of weft.")
    const binding = module.exports.start(input, ready, onReady)
    return typeof binding === "number" ? systemError("start", binding) : binding
  } catch (cause) {
    return new Error("Its binary is missing or does not load.", { cause })
  }
}

/** Makes an error with the message and the properties that Node's own would have. */
export const systemError = (syscall: string, errno: number): NodeJS.ErrnoException => {
  const code = getSystemErrorName(errno)
  return Object.assign(new Error(`${syscall} ${code}`), { errno, code, syscall })
}
