// Validates, combines and renders the HTTP headers of a handshake.

/** HTTP headers. A list stands for one line per value, as `Set-Cookie` needs. */
export type Headers = Readonly<Record<string, string | ReadonlyArray<string>>>

/** Whether the text is an HTTP token, as a header's name must be (RFC 9110 §5.6.2). */
export const isToken = (text: string): boolean => /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/.test(text)

/**
 * Whether the text may be a header's value (RFC 9110 §5.5). Characters above U+00FF are rejected, because headers are
 * written as one byte per character, which would turn U+010A into a line feed.
 */
export const isFieldText = (text: string): boolean => /^[\t -~\x80-\xff]*$/.test(text)

/** Whether the text may be a request's target: printable ASCII with no space and no fragment. */
export const isTarget = (text: string): boolean => /^[!"$-~]+$/.test(text)

/** Whether the text is a host with an optional port, and holds nothing that could point a URL at another host. */
export const isHost = (text: string): boolean => /^(?:[\w.~%-]+|\[[\w:.%]+\])(?::\d*)?$/.test(text)

const isSpace = (character: string): boolean => character === " " || character === "\t"

/**
 * Trims only spaces and tabs (RFC 9110 §5.6.3). `String.trim` would also remove 0xA0, which proxies and browsers keep.
 */
export const trim = (text: string): string => {
  let start = 0
  let end = text.length
  while (start < end && isSpace(text[start])) start++
  while (end > start && isSpace(text[end - 1])) end--
  return text.slice(start, end)
}

const EMPTY_PROTOTYPE: object = Object.freeze(Object.create(null))

/**
 * Creates a record in which `__proto__` and `constructor` are ordinary keys. It has an empty prototype instead of none,
 * because V8 uses more memory for objects without one.
 */
export const emptyRecord = <A>(): Record<string, A> => Object.create(EMPTY_PROTOTYPE)

/** Turns alternating names and values into a record with lower-case names. A repeated header's values are joined. */
export const joinHeaders = (raw: ReadonlyArray<string>): Record<string, string> => {
  const headers = emptyRecord<string>()
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index].toLowerCase()
    const value = raw[index + 1]
    headers[name] = name in headers ? `${headers[name]}${name === "cookie" ? "; " : ", "}${value}` : value
  }
  return headers
}

/** Visits each header line. Throws on a name or value that could inject another line, and never quotes the value. */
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

/** Turns headers into alternating names and values. Throws on a header that may not be sent. */
export const flattenHeaders = (headers: Headers): Array<string> => {
  const raw: Array<string> = []
  forEachHeader(headers, (name, value) => raw.push(name, value))
  return raw
}

/** Like `flattenHeaders`, for a caller's own headers. It also throws on a header that the handshake itself controls. */
export const extraHeaders = (headers: Headers = {}): Array<string> => {
  const reserved = Object.keys(headers).find((name) => RESERVED.test(name))
  if (reserved !== undefined)
    throw new TypeError(`The handshake decides the ${reserved} header. Leave it out of headers.`)
  return flattenHeaders(headers)
}

const RESERVED = /^(?:upgrade|connection|content-length|transfer-encoding|sec-websocket-[a-z]+)$/i

/** Like `joinHeaders`, but a repeated header becomes an array of its values. */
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

/** Splits a comma-separated header into its items, ignoring empty ones (RFC 9110 §5.6.1.2). */
export const listOf = (value: string | ReadonlyArray<string> = ""): Array<string> => {
  if (value === "") return []
  return String(value)
    .split(",")
    .map(trim)
    .filter((item) => item !== "")
}

/** Whether a comma-separated header contains the lower-case `token`, in any case. */
export const hasToken = (value: string | ReadonlyArray<string> | undefined, token: string): boolean =>
  (typeof value === "string" && value.toLowerCase() === token) ||
  listOf(value).some((item) => item.toLowerCase() === token)

/** Whether these are valid subprotocols: each is a token, and none is repeated (RFC 6455 §4.1). */
export const areProtocols = (protocols: ReadonlyArray<string>): boolean =>
  protocols.every(isToken) && (protocols.length < 2 || new Set(protocols).size === protocols.length)

/** Serializes the first line and the headers of a request or a response, with the blank line that ends them. */
export const renderHead = (startLine: string, headers: Headers): Uint8Array => {
  let text = `${startLine}\r\n`
  forEachHeader(headers, (name, value) => (text += `${IN_EVERY_101.get(name) ?? usualCase(name)}: ${value}\r\n`))
  return Buffer.from(`${text}\r\n`, "latin1")
}

// Header names are case-insensitive, but small embedded peers often accept only the spelling in the RFC.
const usualCase = (name: string): string =>
  name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase()).replace("Websocket", "WebSocket")

/** The spelling of the headers that every accepted handshake sends, computed once. */
const IN_EVERY_101 = new Map(["upgrade", "connection", "sec-websocket-accept"].map((name) => [name, usualCase(name)]))
