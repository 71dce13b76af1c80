// What other weft libraries may import from this one, as `#socket`. None of it is public.
export { hasMismatchedKey } from "./internal/hasMismatchedKey.ts"
export { LiveConnection } from "./internal/LiveConnection.ts"
export { randomId } from "./internal/randomId.ts"
export { resolveSettings, type Settings } from "./internal/settings.ts"
