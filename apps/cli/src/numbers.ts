// Finds the numbers in JSON text that JavaScript cannot hold, such as 64-bit ids. JSON.parse rounds them silently.

/** Matches escapes, quotes, brackets and numbers. What stands between two quotes is part of a string. */
const TOKEN = /\\.|["[\]{}]|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g

/** Yields the brackets and numbers of a JSON text, each with its index. */
export function* bracketsAndNumbers(json: string): Generator<readonly [token: string, index: number]> {
  let quoted = false
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (token === '"') quoted = !quoted
    else if (!quoted) yield [token, index]
  }
}

/** Returns an error message for an integer that parsing changes, or a number out of range. Fractions may be rounded. */
export const numberProblem = (token: string): string | undefined => {
  if (!/^-?\d/.test(token)) return undefined
  const survives = /^-?\d{16,}$/.test(token) ? String(Number(token)) === token : Number.isFinite(Number(token))
  return survives ? undefined : `JavaScript cannot hold the number ${token.slice(0, 40)}. Send it as a string.`
}
