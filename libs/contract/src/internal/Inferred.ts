/**
 * The same type as `T`, but TypeScript does not infer `T` from the place where a function's result is used. Unlike
 * `NoInfer`, it does not show up in error messages.
 */
export type Inferred<T> = [T][T extends unknown ? 0 : never]
