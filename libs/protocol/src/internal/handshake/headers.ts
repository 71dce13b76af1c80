import { Buffer } from "node:buffer"

/** HTTP headers. A list stands for one line per value, as `Set-Cookie` needs. */
export type Headers = Readonly<Record<string, string | ReadonlyArray<string>>>

/** RFC 9110 §5.6.2. */
export const isToken = (text: string): boolean => /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/.test(text)

/** RFC 9110 §5.5. Characters above U+00FF are out too: cut down to one byte, U+010A would be a line feed. */
export const isFieldText = (text: string): boolean => /^[\t -~\x80-\xff]*$/.test(text)

/** Printable ASCII with no space and no fragment. */
export const isTarget = (text: string): boolean => /^[!"$-~]+$/.test(text)

/** A name or an address with an optional port, and nothing that could move a URL to another host. */
export const isHost = (text: string): boolean => /^(?:[\w.~%-]+|\[[\w:.%]+\])(?::\d*)?$/.test(text)

const isSpace = (character: string): boolean => character === " " || character === "\t"

/** RFC 9110 §5.6.3: only spaces and tabs. `String.trim` would take the byte 0xA0 too, which a proxy or browser keeps. */
export const trim = (text: string): string => {
  let start = 0
  let end = text.length
  while (start < end && isSpace(text[start])) start++
  while (end > start && isSpace(text[end - 1])) end--
  return text.slice(start, end)
}

const nothing: object = Object.freeze(Object.create(null))

/** A record in which `__proto__` and `constructor` are keys like any other. With no prototype at all, V8 makes it larger. */
export const emptyRecord = <A>(): Record<string, A> => Object.create(nothing)

/** Alternating names and values as a record with lower-case names, in which a repeated header is one list. */
export const joinHeaders = (raw: ReadonlyArray<string>): Record<string, string> => {
  const headers = emptyRecord<string>()
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index].toLowerCase()
    const value = raw[index + 1]
    headers[name] = name in headers ? `${headers[name]}${name === "cookie" ? "; " : ", "}${value}` : value
  }
  return headers
}

/** Throws on a header that could break out of its line, without quoting it. */
const forEachHeader = (headers: Headers, visit: (name: string, value: string) => void): void => {
  for (const name of Object.keys(headers)) {
    if (!isToken(name)) throw new TypeError("A header name is not an HTTP token. Use letters, digits and hyphens.")
    const values = headers[name]
    if (typeof values === "string") visit(name, checkValue(name, values))
    else if (Array.isArray(values)) for (const value of values) visit(name, checkValue(name, value))
    else throw new TypeError(`The ${name} header is not a string or a list of strings. Convert it, or leave it out.`)
  }
}

const checkValue = (name: string, value: string): string => {
  if (isFieldText(value)) return value
  throw new TypeError(`The ${name} header holds a control character or one above U+00FF. Encode the value first.`)
}

/** Alternating names and values. Throws on one that may not be sent. */
export const flattenHeaders = (headers: Headers): Array<string> => {
  const raw: Array<string> = []
  forEachHeader(headers, (name, value) => raw.push(name, value))
  return raw
}

/** Like `flattenHeaders`, for a caller's additions to an upgrade, which may not contradict it. */
export const extraHeaders = (headers: Headers = {}): Array<string> => {
  const reserved = Object.keys(headers).find((name) => RESERVED.test(name))
  if (reserved !== undefined)
    throw new TypeError(`The handshake decides the ${reserved} header. Leave it out of headers.`)
  return flattenHeaders(headers)
}

const RESERVED = /^(?:upgrade|connection|content-length|transfer-encoding|sec-websocket-[a-z]+)$/i

/** Alternating names and values as a record with lower-case names, which keeps repeated headers apart. */
export const groupHeaders = (raw: ReadonlyArray<string>): Record<string, string | Array<string>> => {
  const headers = emptyRecord<string | Array<string>>()
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index].toLowerCase()
    const earlier: string | Array<string> | undefined = headers[name]
    if (Array.isArray(earlier)) earlier.push(raw[index + 1])
    else headers[name] = earlier === undefined ? raw[index + 1] : [earlier, raw[index + 1]]
  }
  return headers
}

/** The items of a comma-separated header. RFC 9110 §5.6.1.2: empty ones do not count. */
export const listOf = (value: string | ReadonlyArray<string> = ""): Array<string> => {
  if (value === "") return []
  return String(value)
    .split(",")
    .map(trim)
    .filter((item) => item !== "")
}

export const hasToken = (value: string | ReadonlyArray<string> | undefined, token: string): boolean =>
  (typeof value === "string" && value.toLowerCase() === token) ||
  listOf(value).some((item) => item.toLowerCase() === token)

/** RFC 6455 §4.1: subprotocols are tokens, and each is named once. */
export const areProtocols = (protocols: ReadonlyArray<string>): boolean =>
  protocols.every(isToken) && (protocols.length < 2 || new Set(protocols).size === protocols.length)

export const renderHead = (startLine: string, headers: Headers): Uint8Array => {
  let text = `${startLine}\r\n`
  forEachHeader(headers, (name, value) => (text += `${IN_EVERY_101.get(name) ?? usualCase(name)}: ${value}\r\n`))
  return Buffer.from(`${text}\r\n`, "latin1")
}

// Case means nothing in HTTP, but small embedded peers often match the spelling in the RFC.
const usualCase = (name: string): string =>
  name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase()).replace("Websocket", "WebSocket")

const IN_EVERY_101 = new Map(["upgrade", "connection", "sec-websocket-accept"].map((name) => [name, usualCase(name)]))
