// Copies bytes out of a buffer that is about to be reused.

/** V8 keeps a buffer of up to this size on its heap, which is much cheaper, unless it is passed to native code. */
const ON_HEAP_BYTES = 64

/**
 * Returns a copy that has its memory to itself, as a read from a Node socket does. Node's shared pool is avoided, because
 * a message that was kept would keep a whole block alive, and its `buffer` would show other connections' bytes.
 */
export const copyOf = (source: Buffer, start: number, end: number): Buffer => {
  const copy = Buffer.allocUnsafeSlow(end - start)
  if (end - start > ON_HEAP_BYTES) source.copy(copy, 0, start, end)
  else for (let at = start; at < end; at++) copy[at - start] = source[at]
  return copy
}
