// Decodes piped input as UTF-8 or UTF-16, and splits it into lines.
import { Failure } from "../Failure.ts"

// Windows PowerShell writes files as UTF-16, with a byte-order mark.
const encodingOf = ([first, second]: Uint8Array): string =>
  first === 0xff && second === 0xfe ? "utf-16le" : first === 0xfe && second === 0xff ? "utf-16be" : "utf-8"

const notText = (): Failure =>
  new Failure({ message: "The input is neither UTF-8 nor UTF-16 with a byte-order mark. Convert it to UTF-8." })

async function* decode(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined
  let head: Uint8Array = new Uint8Array()
  const text = (bytes: Uint8Array, stream: boolean): string => {
    const first = decoder === undefined
    decoder ??= new TextDecoder(encodingOf(bytes), { fatal: true })
    try {
      const decoded = decoder.decode(bytes, { stream })
      // UTF-32, and UTF-16 without a byte-order mark, decode without an error but contain zeros.
      if (!first || !decoded.slice(0, 2).includes("\0")) return decoded
    } catch {
      // Reported below.
    }
    throw notText()
  }
  for await (const chunk of chunks) {
    head = Buffer.concat([head, chunk])
    if (decoder === undefined && head.length < 2) continue
    yield text(head, true)
    head = new Uint8Array()
  }
  yield text(head, false)
}

/** Splits the input at each CR or LF. CRLF yields an extra empty line, which is harmless because those are not sent. */
export async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let rest = ""
  for await (const text of decode(chunks)) {
    const lines = text.split(/[\r\n]/)
    lines[0] = rest + lines[0]
    rest = lines.pop()!
    yield* lines
  }
  yield rest
}
