// Reads the body of an HTTP request as JSON. It refuses a body that decoding or parsing would silently change.
import type { IncomingMessage } from "node:http"
import * as Effect from "effect/Effect"
import { messageOf } from "../Failure.ts"
import { bracketsAndNumbers, numberProblem } from "../numbers.ts"
import { badRequest, Refusal, tooLarge } from "./Refusal.ts"

const MAX_BODY_BYTES = 4 * 1024 * 1024
const MAX_DEPTH = 64

export const readJson = Effect.fnUntraced(function* (request: IncomingMessage): Effect.fn.Return<unknown, Refusal> {
  const { "content-type": type = "", "content-encoding": coding = "" } = request.headers
  // This blocks pages on other sites. A browser needs CORS permission to send this type, and the server grants none.
  if (!/^application\/json\s*(;|$)/i.test(type)) {
    return yield* new Refusal({ status: 415, message: 'Send the header "Content-Type: application/json".' })
  }
  if (coding.split(",").some((item) => !/^(identity)?$/i.test(item.trim()))) {
    return yield* new Refusal({ status: 415, message: "Send the body uncompressed, with no Content-Encoding." })
  }
  const text = yield* decode(yield* readBytes(request), /;\s*charset="?([\w-]+)/i.exec(type)?.[1])
  if (text.trim() === "") return yield* badRequest('The body is empty. Send {"key":"news","value":"hello"}.')
  const json = yield* Effect.try({
    try: (): unknown => JSON.parse(text),
    catch: (error) => badRequest(`The body is not JSON: ${messageOf(error)}`)
  })
  const problem = findProblem(text)
  return problem === undefined ? json : yield* badRequest(problem)
})

const readBytes = (request: IncomingMessage): Effect.Effect<Buffer, Refusal> =>
  Effect.callback((resume) => {
    const chunks: Array<Buffer> = []
    let size = 0
    const take = (chunk: Buffer): void => {
      if ((size += chunk.length) <= MAX_BODY_BYTES) return void chunks.push(chunk)
      // The rest is discarded. If the socket were closed, a client that is still sending would miss the response.
      request.off("data", take)
      chunks.length = 0
      resume(Effect.fail(tooLarge(`The body is over ${MAX_BODY_BYTES} bytes. Send fewer items in each request.`)))
    }
    request.on("data", take).on("end", () => resume(Effect.succeed(Buffer.concat(chunks))))
    request.on("error", () => resume(Effect.fail(badRequest("The body was cut short."))))
  })

// Windows tools start files with a byte-order mark, and some HTTP libraries declare a charset other than UTF-8.
const BYTE_ORDER_MARKS: ReadonlyArray<readonly [string, string]> = [
  ["efbbbf", "utf-8"],
  ["fffe", "utf-16le"],
  ["feff", "utf-16be"]
]

const decode = (bytes: Buffer, declared: string = "utf-8"): Effect.Effect<string, Refusal> => {
  const start = bytes.toString("hex", 0, 3)
  const charset = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1] ?? declared
  const refusal = (): Refusal => badRequest(`The body cannot be read as ${charset}. Send it as UTF-8.`)
  return Effect.try({ try: () => new TextDecoder(charset, { fatal: true }).decode(bytes), catch: refusal }).pipe(
    Effect.filterOrFail((text) => !text.includes("\0"), refusal)
  )
}

/** Looks through valid JSON for numbers that parsing changes, such as 64-bit ids, and for nesting that is too deep. */
const findProblem = (text: string): string | undefined => {
  let depth = 0
  for (const [token] of bracketsAndNumbers(text)) {
    if (token === "]" || token === "}") depth--
    else if (token === "[" || token === "{") depth++
    if (depth > MAX_DEPTH) return `The body is nested more than ${MAX_DEPTH} deep. Send that part as a string.`
    const problem = numberProblem(token)
    if (problem !== undefined) return problem
  }
  return undefined
}
