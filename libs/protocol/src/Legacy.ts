// The drafts before RFC 6455, for both roles, as plain functions over bytes and values.
export { makeOffer, type Offer, type OfferOptions } from "./internal/legacy/client.ts"
export type { Draft } from "./internal/legacy/drafts.ts"
export { type Decoder, encode, type Event, makeDecoder } from "./internal/legacy/frames.ts"
export { accept, type Acceptance, checkRequest, detect } from "./internal/legacy/server.ts"
