// What other libraries import as `#dispatch`.
export * as Dispatcher from "./Dispatcher.ts"
export type {
  AccessRules,
  ActorRules,
  Audience,
  BaseContext,
  Handlers,
  Implementation,
  JobRules,
  RouteOptions
} from "./implementation.ts"
export { trustIdentity } from "./internal/auth/verify.ts"
export { unlessPromise } from "./internal/checks.ts"
export { networkOf } from "./internal/network.ts"
export { ConnectionServices } from "./internal/session/ContractSession.ts"
export { fromPromise, isAsync } from "./internal/userCode.ts"
export type { ContractLimits } from "./limits.ts"
export { RequestDenied } from "./RequestDenied.ts"
export type { Hooks, Middleware, NextServices, RequestDetails } from "./middleware.ts"
export type { Services } from "./services.ts"
export { type Identity, type SignedIn, type SignInOptions, SignInRefused, type WithUser } from "./signIn.ts"
