// Negotiates permessage-deflate in the handshake (RFC 7692 §5 and §7.1): the client offers, and the server answers.
import type { Compression, CompressionOptions } from "../../Compression.ts"
import { checkCompression } from "./Deflater.ts"
import { DEFLATE, type Extension, renderExtension } from "../handshake/extensions.ts"

/**
 * The parameters of an offer or an answer. In an offer, `client_max_window_bits` may have no value, stored as `true`.
 */
interface DeflateParams {
  server_no_context_takeover?: boolean | undefined
  client_no_context_takeover?: boolean | undefined
  server_max_window_bits?: number | undefined
  client_max_window_bits?: number | true | undefined
}

/** Returns undefined for another extension, or if a parameter is unknown, is repeated or has an invalid value. */
const parseParams = ({ name, parameters }: Extension): DeflateParams | undefined => {
  if (name !== DEFLATE) return undefined
  const terms: DeflateParams = {}
  for (const [key, value] of parameters) {
    if (key in terms) return undefined
    if (value === undefined) {
      if (!isFlag(key) && key !== "client_max_window_bits") return undefined
      terms[key] = true
    } else {
      if (!isWindow(key) || !/^(?:[89]|1[0-5])$/.test(value)) return undefined
      terms[key] = Number(value)
    }
  }
  return terms
}

const isFlag = (key: string): key is `${"server" | "client"}_no_context_takeover` =>
  key === "server_no_context_takeover" || key === "client_no_context_takeover"

const isWindow = (key: string): key is `${"server" | "client"}_max_window_bits` =>
  key === "server_max_window_bits" || key === "client_max_window_bits"

const renderParams = (terms: DeflateParams): string =>
  renderExtension({
    name: DEFLATE,
    parameters: Object.entries(terms)
      .filter(([, value]) => value)
      .map(([key, value]) => [key, value === true ? undefined : String(value)])
  })

const bitsOf = (value: number | true | undefined): number => (typeof value === "number" ? value : 15)

const omitDefault = (bits: number | undefined): number | undefined => (bits === 15 ? undefined : bits)

/** Returns the smaller of the offered window and the server's own, or undefined if neither side set a limit. */
const smallerWindow = (offered: number | true | undefined, own = 15): number | undefined =>
  typeof offered === "number" ? Math.min(offered, own) : omitDefault(own)

/** Combines an offer, its answer and this side's own settings. */
const toCompression = (options: CompressionOptions, offer: DeflateParams, answer: DeflateParams): Compression => ({
  ...options,
  serverMaxWindowBits: bitsOf(answer.server_max_window_bits),
  // A limit that the client put on its own compressor applies even if the answer does not repeat it.
  clientMaxWindowBits: bitsOf(answer.client_max_window_bits ?? offer.client_max_window_bits),
  serverNoContextTakeover: answer.server_no_context_takeover === true,
  clientNoContextTakeover: answer.client_no_context_takeover === true || offer.client_no_context_takeover === true
})

/** Turns the `compression` option into settings, or undefined if it is off. Throws on an invalid setting. */
export const compressionSettings = (option: boolean | CompressionOptions = false): CompressionOptions | undefined => {
  if (typeof option === "boolean") return option ? {} : undefined
  checkCompression(option)
  return { ...option }
}

/** Returns a client's offer, as an item of the Sec-WebSocket-Extensions header. */
export const offerDeflate = (options: CompressionOptions): string =>
  renderParams({
    server_no_context_takeover: options.serverNoContextTakeover,
    client_no_context_takeover: options.clientNoContextTakeover,
    server_max_window_bits: omitDefault(options.serverMaxWindowBits),
    client_max_window_bits: omitDefault(options.clientMaxWindowBits) ?? true
  })

/** The server's answer to the first valid offer, if there is one. */
export const acceptDeflate = (
  offers: ReadonlyArray<Extension>,
  options: CompressionOptions
): { readonly answer: string; readonly compression: Compression } | undefined => {
  const offer = offers.map(parseParams).find((terms) => terms !== undefined)
  if (offer === undefined) return undefined
  const clientBits = offer.client_max_window_bits
  const answer: DeflateParams = {
    server_no_context_takeover: offer.server_no_context_takeover ?? options.serverNoContextTakeover,
    client_no_context_takeover: offer.client_no_context_takeover ?? options.clientNoContextTakeover,
    server_max_window_bits: smallerWindow(offer.server_max_window_bits, options.serverMaxWindowBits),
    // §7.1.2.2: a client that did not name this parameter may not be sent it.
    client_max_window_bits:
      clientBits === undefined ? undefined : smallerWindow(clientBits, options.clientMaxWindowBits)
  }
  const unprompted = answer.client_no_context_takeover === true && offer.client_no_context_takeover === undefined
  const compression = { ...toCompression(options, offer, answer), ...(unprompted && { keepClientWindow: true }) }
  return { answer: renderParams(answer), compression: Object.freeze(compression) }
}

/** What the server's answer agrees to, or undefined if it is invalid or fits none of the offers. */
export const checkDeflate = (
  offers: ReadonlyArray<Extension>,
  extension: Extension,
  options: CompressionOptions = {}
): Compression | undefined => {
  const answer = parseParams(extension)
  if (answer === undefined) return undefined
  const offer = offers.map(parseParams).find((terms) => terms !== undefined && fits(terms, answer))
  return offer && Object.freeze(toCompression(options, offer, answer))
}

/** Whether a server may give this answer to this offer (RFC 7692 §7.1). */
const fits = (offer: DeflateParams, answer: DeflateParams): boolean => {
  if (offer.server_no_context_takeover && !answer.server_no_context_takeover) return false
  if (bitsOf(answer.server_max_window_bits) > bitsOf(offer.server_max_window_bits)) return false
  const bits = answer.client_max_window_bits
  if (bits === undefined) return true
  return bits !== true && offer.client_max_window_bits !== undefined && bits <= bitsOf(offer.client_max_window_bits)
}
