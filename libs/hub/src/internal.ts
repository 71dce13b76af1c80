export { appendJson, eventJson, releaseSequence } from "./internal/outbox.ts"
export type { OversizeEvent, Revoked, TooManyMembers } from "./internal/refusals.ts"
export { counts, isLocal, lagOf, reachesBroker } from "./internal/status.ts"
export {
  attach,
  type Attacher,
  type Attachment,
  type Attachment as Subscription,
  createSubscription,
  readHistory,
  historyJson,
  listUser,
  type Opened,
  type SizeLimit,
  withRemovedUsers
} from "./internal/wire.ts"
