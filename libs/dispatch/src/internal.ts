// What other libraries import as `#dispatch`.
export * as Dispatcher from "./Dispatcher.ts"
export type { BaseContext, Implementation, Services } from "./implementation.ts"
export { unlessPromise } from "./internal/checks.ts"
export { ConnectionServices } from "./internal/session/ContractSession.ts"
export { fromPromise, isAsync } from "./internal/userCode.ts"
export type { ContractLimits } from "./limits.ts"
export { RequestDenied } from "./RequestDenied.ts"
export { type Identity, type SignedIn, type SignInOptions, SignInRefused, type WithUser } from "./signIn.ts"
