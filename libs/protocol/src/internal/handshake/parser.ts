// An incremental parser for the head of an HTTP request or response, which is its first line and its headers.
import * as Result from "effect/Result"
import { checkLimit } from "#runtime"
import { HandshakeFailed } from "../../HandshakeFailed.ts"
import { checkDrafts, type Draft } from "../legacy/drafts.ts"
import { groupHeaders, isFieldText, isToken } from "./headers.ts"
import { checkRequest, type Request, type RequestHead } from "./request.ts"
import type { Response } from "./response.ts"
import { checkRequest as checkDraftRequest, detect } from "../legacy/server.ts"

/** A parsed head, and the bytes that followed its blank line: the first frames, or the start of a body. */
export interface Parsed<A> {
  /** The request or the response. */
  readonly value: A
  /** A view of the bytes last received, not a copy. */
  readonly rest: Uint8Array
}

/** Reads one HTTP head from bytes split at any point. */
export interface Parser<A> {
  /** Returns `undefined` while the head is incomplete. After any other result, a further call throws. */
  readonly receive: (bytes: Uint8Array) => Result.Result<Parsed<A> | undefined, HandshakeFailed>
}

/** Limits how much a parser buffers. */
export interface ParserOptions {
  /** The largest head, from its first line through its blank line. Default 16 KiB; `Infinity` turns the limit off. */
  readonly maxHeaderBytes?: number | undefined
}

/** A parser for a client's request, which it checks as `checkRequest` does. `secure` says that it came over TLS. */
export const requestParser = (
  options: ParserOptions & {
    readonly secure?: boolean | undefined
    /** The drafts before RFC 6455 to accept as well. Answer their requests with `Legacy.accept`. Default none. */
    readonly drafts?: ReadonlyArray<Draft> | undefined
  } = {}
): Parser<Request> => {
  const drafts = checkDrafts(options.drafts ?? [])
  return headParser(options, (head) =>
    drafts.some((draft) => draft === detect(head)) ? checkDraftRequest(head) : checkRequest(head)
  )
}

/** Like `requestParser`, but passes the head to `check` instead of `checkRequest`. */
export const headParser = <A>(
  options: ParserOptions & { readonly secure?: boolean | undefined },
  check: (head: RequestHead) => Result.Result<A, HandshakeFailed>
): Parser<A> =>
  makeParser(options, {
    firstLine: /^([^ ]+) ([^ ]+) HTTP\/(\d\.\d)$/,
    statuses: { malformed: 400, "too large": 431 },
    finish: ([, method, target, httpVersion], rawHeaders) =>
      check({ method, target, httpVersion, rawHeaders, secure: options.secure ?? false })
  })

/**
 * A parser for a server's response, to pass to `checkResponse`. Interim responses such as 103 are skipped, but count
 * towards `maxHeaderBytes`.
 */
export const responseParser = (options: ParserOptions = {}): Parser<Response> =>
  makeParser<Response>(options, {
    firstLine: /^HTTP\/1\.\d ([1-9]\d\d)(?: (.*))?$/,
    statuses: {},
    finish: ([, code, statusText = ""], rawHeaders) => {
      const status = Number(code)
      if (status < 200 && status !== 101) return undefined
      return Result.succeed({ status, statusText, headers: groupHeaders(rawHeaders) })
    }
  })

type Fault = "malformed" | "too large"

/** What differs between parsing a request and parsing a response. */
interface Grammar<A> {
  readonly firstLine: RegExp
  /** The HTTP status with which a server answers each kind of fault. */
  readonly statuses: Partial<Record<Fault, number>>
  /** Builds the result from the match of `firstLine` and the headers. Returns `undefined` to skip this head. */
  readonly finish: (first: Array<string>, rawHeaders: Array<string>) => Result.Result<A, HandshakeFailed> | undefined
}

const makeParser = <A>({ maxHeaderBytes = 16 * 1024 }: ParserOptions, grammar: Grammar<A>): Parser<A> => {
  checkLimit("maxHeaderBytes", maxHeaderBytes)
  let size = 0
  let partial = ""
  let first: Array<string> | null = null
  let rawHeaders: Array<string> = []
  let finished = false

  const fail = (reason: Fault, detail: string): Result.Result<never, HandshakeFailed> =>
    Result.fail(new HandshakeFailed({ reason, detail, status: grammar.statuses[reason] }))

  // Handles one complete line. Returns undefined unless the head is complete or invalid.
  const parseLine = (whole: string): Result.Result<A, HandshakeFailed> | undefined => {
    const line = whole.slice(0, -2)
    if (!whole.endsWith("\r\n")) return fail("malformed", "a line does not end in CR LF")
    if (!isFieldText(line)) return fail("malformed", "a line holds a control character")
    if (first === null) {
      first = grammar.firstLine.exec(line)
      // RFC 9112 §2.2: empty lines may come first.
      return first === null && line !== "" ? fail("malformed", "the first line is not HTTP/1.1") : undefined
    }
    if (line === "") {
      const result = grammar.finish(first, rawHeaders)
      first = null
      rawHeaders = []
      return result
    }
    // RFC 9112 §5: no space before the colon, and no folded lines.
    const header = /^([^:]*):[ \t]*(.*[^ \t])?/.exec(line)
    if (header === null || !isToken(header[1])) return fail("malformed", "a header has no valid name")
    rawHeaders.push(header[1], header[2] ?? "")
    return undefined
  }

  const receive: Parser<A>["receive"] = (bytes) => {
    if (finished) throw new Error("This parser has given its result. Make a new one for each handshake.")
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    // Every early return below ends the parser. Only running out of bytes resets this.
    finished = true
    for (let start = 0; start < buffer.length;) {
      const lineFeed = buffer.indexOf(0x0a, start)
      const end = lineFeed < 0 ? buffer.length : lineFeed + 1
      size += end - start
      if (size > maxHeaderBytes) return fail("too large", `the headers passed ${maxHeaderBytes} bytes`)
      partial += buffer.toString("latin1", start, end)
      if (lineFeed < 0) break
      const result = parseLine(partial)
      if (result !== undefined) return Result.map(result, (value) => ({ value, rest: bytes.subarray(end) }))
      partial = ""
      start = end
    }
    finished = false
    return Result.succeed(undefined)
  }
  return { receive }
}
