// What weft's other libraries import from this one, as `#client`. None of it is public.
export { CallbackClient, type CoreOptions } from "./internal/CallbackClient.ts"
export type { ExposedInputs, ExposedNames, ExposedView, ValueOf } from "./internal/clientMembers.ts"
export { toEffect, toStream } from "./internal/effects.ts"
export { environmentOf } from "./internal/Environment.ts"
export { coreOf, promiseMembers, toIterable, toPromise } from "./internal/promiseMembers.ts"
export { type Destination, shortConnectionMembers } from "./internal/shortConnections.ts"
export type { Store } from "./internal/views/Store.ts"
export { openStore, type StoreOptions } from "./internal/views/Views.ts"
