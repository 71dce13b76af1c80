// Works out the user and the handshake value that a contract route's functions get, from what the compiler has inferred
// so far. libs/contract/src/internal/inference.ts explains why that may be nothing.
import type { Hint, Is } from "#contract"
import type { SignedIn } from "#dispatch"

/** What `User` is if it was settled before `authenticate` was read. That function's result then fails to match it. */
export type UserNotInferred =
  "Write authenticate above whatever uses the user. If it is wrapped, as by Effect.fn, assign it to a constant first."

/** What `Value` is if it was settled before `handshake` was read. */
export type ValueNotInferred =
  "Write handshake above authenticate and the handlers. If it is wrapped, as by Effect.fn, assign it to a constant first."

/**
 * The user's part of a context. `Keys` is the names of the options that were given. Inside a wrapper, whatever has not
 * been inferred yet is never.
 */
export type InferredUser<User, Keys> = [User] extends [never]
  ? Hint<"For a user inside a wrapper, assign authenticate to a constant first, or give this parameter the type Route.Context<User>.">
  : Is<User, UserNotInferred> extends false
    ? SignedIn<User>
    : "authenticate" extends Keys
      ? SilencedUser
      : unknown

// A misplaced `authenticate` gets an error of its own. This keeps each use of the user from adding another. So that no
// other function gets it, no option's type may be a condition that holds the context: the compiler resolves one without
// reading the `authenticate` above it.
// oxlint-disable-next-line typescript/no-explicit-any
type SilencedUser = SignedIn<any>

/** The `value` of a context. */
export type InferredValue<Value, Keys> = [Value] extends [never]
  ? unknown
  : Is<Value, ValueNotInferred> extends false
    ? Value
    : "handshake" extends Keys
      ? Hint<ValueNotInferred>
      : undefined
