// Gives an object the method that `using` or `await using` calls, on platforms with and without those keywords.

/** Where the platform has no such symbol, this gives the one that esbuild and Babel use in its place. */
const keyOf = (name: "dispose" | "asyncDispose"): symbol => Symbol[name] ?? Symbol.for(`Symbol.${name}`)

/** Returns the member to add to an object, so that `using` calls `close`. */
export const disposes = (close: () => void): Disposable => ({ [keyOf("dispose")]: close }) as unknown as Disposable

/** Returns the member to add to an object, so that `await using` calls `stop`. */
export const asyncDisposes = (stop: () => Promise<void>): AsyncDisposable =>
  ({ [keyOf("asyncDispose")]: stop }) as unknown as AsyncDisposable
