// Turns a failure of the database into the actors' own error.
import { toDatabaseError } from "#sql"
import { StoreError } from "../../errors.ts"
import { markUnwritten } from "../store/Store.ts"

export const toStoreError = (failure: unknown): StoreError => {
  if (failure instanceof StoreError) return failure
  const { reason, message, cause, unsent } = toDatabaseError(failure)
  const error = new StoreError({ reason, message, ...(cause !== undefined && { cause }) })
  return unsent ? markUnwritten(error) : error
}
