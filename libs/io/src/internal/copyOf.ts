// Copies bytes out of a buffer that is about to be reused.

/**
 * Returns a copy that has its memory to itself, as a read from a Node socket does. Node's shared pool is avoided, because
 * a message that was kept would keep a whole block alive, and its `buffer` would show other connections' bytes.
 */
export const copyOf = (source: Buffer, start: number, end: number): Buffer => {
  const copy = Buffer.allocUnsafeSlow(end - start)
  source.copy(copy, 0, start, end)
  return copy
}
