// Steers how the compiler infers type arguments from an object of options, such as a route's or an actor's.
//
// The compiler reads such an object twice. The first time, it skips wrappers and the functions whose parameters have no
// types. The second time, it goes from top to bottom, and settles a type argument at the first parameter that needs it.
// So what an inline function returns reaches neither a function above it, nor one inside a wrapper, which is inferred
// on its own. No signature can change that, but it can accept all that can be typed, and say what to do about the rest.

/** Has no members. It carries its text into the compiler's message about a member that is missing. */
export interface Hint<_Text extends string> {}

/** Whether the two types are the same, which is more than that each is assignable to the other. */
export type Is<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

/**
 * The same type as `Checked`, but the compiler also infers `T` from the value, without showing it in error messages. It
 * infers from both branches of a condition, even one that is never taken. Keep functions out of `Checked`, or their
 * parameters get no types.
 */
export type Inferring<T, Checked = unknown> = [T] extends [unknown] ? Checked : T

/**
 * What a function may return for a type argument `T`. If `T` was settled at its `Default` before the function was read,
 * that is anything, because it is no mistake unless the result is used.
 */
export type AnythingIfDefault<T, Default> = T | (Is<T, Default> extends true ? unknown : never)

/**
 * Accepts any options during the first reading, and none afterwards. Put it in a union with the options' type, or they
 * are checked against type arguments that are not known yet. `Keys`, the names of the options, is inferred in the first
 * reading, and `Whole` only once nothing is skipped. Both must default to never.
 */
export type FirstReading<Keys extends PropertyKey, Whole> = [Keys] extends [never]
  ? never
  : [Whole] extends [never]
    ? object
    : [Keys] extends [PropertyKey]
      ? never
      : Whole | Record<Keys, never>
