// The opening handshake (RFC 6455 §4) for both roles, as plain functions over bytes and values.
export type { ExtensionChoice } from "./internal/handshake/extensions.ts"
export type { Headers } from "./internal/handshake/headers.ts"
export {
  type Parsed,
  type Parser,
  type ParserOptions,
  requestParser,
  responseParser
} from "./internal/handshake/parser.ts"
export { checkRequest, type Request, type RequestHead } from "./internal/handshake/request.ts"
export {
  accept,
  type AcceptOptions,
  type Agreement,
  refusal,
  renderResponse,
  type Response
} from "./internal/handshake/response.ts"
export { checkResponse, makeRequest, renderRequest, type RequestOptions } from "./internal/handshake/client.ts"
