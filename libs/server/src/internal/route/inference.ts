// Steers how the compiler infers a contract route's user and handshake value from its options.
//
// The compiler reads an object of options twice. The first time, it skips functions whose parameters have no types. The
// second time, it goes from top to bottom, and settles `User` at the first parameter that needs it. So an inline
// `authenticate` cannot reach a function above it, nor one inside a wrapper, which is inferred on its own. No signature
// can change that. These types accept every program that can be typed, and make the others say what to do.
import type { SignedIn } from "#dispatch"

/** Has no members. It carries its text into the compiler's message about a member that is missing. */
export interface Hint<Text extends string> {
  readonly [hint]?: Text
}

declare const hint: unique symbol

/** What `User` is if it was settled before `authenticate` was read. That function's result then fails to match it. */
export type UserNotInferred =
  "Write authenticate above whatever uses the user. If it is wrapped, as by Effect.fn, assign it to a constant first."

/** What `Value` is if it was settled before `handshake` was read. */
export type ValueNotInferred =
  "Write handshake above authenticate and the handlers. If it is wrapped, as by Effect.fn, assign it to a constant first."

type Is<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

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

// A misplaced `authenticate` gets an error of its own. This keeps each use of the user from adding another.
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

/** What `handshake` may return. One that comes too late to be inferred is no mistake unless its value is used. */
export type HandshakeValue<Value> = Is<Value, ValueNotInferred> extends true ? unknown : Value

/**
 * Accepts any options during the first reading, and none afterwards. Otherwise they would be checked against a user who
 * is not known yet. `Keys` is inferred in the first reading, and `Whole` only once nothing is skipped. The last branch
 * is never taken: it is where the compiler infers the two.
 */
export type FirstReading<Keys extends PropertyKey, Whole> = [Keys] extends [never]
  ? never
  : [Whole] extends [never]
    ? object
    : [Keys] extends [PropertyKey]
      ? never
      : Whole | Record<Keys, never>
