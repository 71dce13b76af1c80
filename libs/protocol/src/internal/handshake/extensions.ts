// Parses and renders the Sec-WebSocket-Extensions header (RFC 6455 §9.1). A "private" extension is any other than
// permessage-deflate: weft negotiates it, and the application implements it.
import { isToken, trim } from "./headers.ts"
import type { Request } from "./request.ts"

export interface Extension {
  readonly name: string
  /** The parameters in the order sent, without quotes. A name may appear twice. */
  readonly parameters: ReadonlyArray<readonly [name: string, value: string | undefined]>
}

/** A server's private extensions: the answer for each that it supports, or a function from offers to answers. */
export type ExtensionChoice = ReadonlyArray<string> | ((offers: ReadonlyArray<string>) => ReadonlyArray<string>)

export const DEFLATE = "permessage-deflate"

/**
 * Parses the header into its items, with undefined for each malformed one. A comma in quotes does not separate items.
 */
export const parseExtensions = (header: string | ReadonlyArray<string> = ""): Array<Extension | undefined> =>
  Array.from(String(header).match(/(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g) ?? [], trim)
    .filter((item) => item !== "")
    .map(parseExtension)

/** The valid extensions that a request offers. Malformed offers are ignored. */
export const offeredExtensions = (request: Request): Array<Extension> =>
  parseExtensions(request.headers["sec-websocket-extensions"]).filter((offer) => offer !== undefined)

const parseExtension = (text: string): Extension | undefined => {
  const [name, ...rest] = text.split(";").map(trim)
  const parameters = rest.map((parameter) => {
    const equals = parameter.indexOf("=")
    if (equals < 0) return [parameter, undefined] as const
    return [trim(parameter.slice(0, equals)), unquote(trim(parameter.slice(equals + 1)))] as const
  })
  // Even a quoted value must be a token.
  const valid = parameters.every(([key, value]) => isToken(key) && (value === undefined || isToken(value)))
  return valid && isToken(name) ? { name, parameters } : undefined
}

const unquote = (value: string): string => (/^".*"$/.test(value) ? value.slice(1, -1).replace(/\\(.)/g, "$1") : value)

export const renderExtension = ({ name, parameters }: Extension): string =>
  [name, ...parameters.map(([key, value]) => (value === undefined ? key : `${key}=${value}`))].join("; ")

export const isPrivate = (extension: Extension): boolean => extension.name !== DEFLATE

/** Parses a caller's private extensions. Throws on one that may not be sent, without quoting it. */
export const checkExtensions = (texts: ReadonlyArray<string>): Array<Extension> =>
  texts.map((text) => {
    const extension = parseExtension(text)
    if (extension === undefined) {
      throw new TypeError('An extension is not made of HTTP tokens. Write it like "x-name; flag; size=3".')
    }
    if (isPrivate(extension)) return extension
    throw new TypeError(`${DEFLATE} is not a private extension. Use the compression option.`)
  })

/** Returns the server's answers to the private extensions that were offered, keeping the first answer for each name. */
export const chooseExtensions = (offers: ReadonlyArray<Extension>, choice: ExtensionChoice = []): Array<string> => {
  const offered = offers.filter(isPrivate)
  const unanswered = new Set(offered.map(({ name }) => name))
  return checkExtensions(typeof choice === "function" ? choice(offered.map(renderExtension)) : choice)
    .filter(({ name }) => unanswered.delete(name))
    .map(renderExtension)
}
