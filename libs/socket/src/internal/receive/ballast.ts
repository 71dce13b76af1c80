// Makes V8 free dead socket buffers sooner, by allocating short-lived arrays ("ballast") on the JavaScript heap.
//
// V8 frees dead buffers in a cheap collection that runs when its young generation is full. But a buffer's bytes live
// outside the heap and do not fill it. A process that reads a lot and allocates little therefore piles up 64 MiB of dead
// buffers, at which point V8 collects the whole heap, many times a second. Allocating as many bytes on the heap as were
// read triggers the cheap collection first.

/** The size of one array. */
const STEP_BYTES = 64 * 1024
/** A smaller read needs no ballast, because the objects that are made for its messages are enough. */
const MIN_BYTES = 2048

/** `last` holds the latest array, so that the compiler cannot remove the allocation as unused. */
const ballast = { owed: 0, last: undefined as unknown }

/** Call with the size of each read whose buffer is left to the garbage collector. */
export const addBallast = (bytes: number): void => {
  if (bytes < MIN_BYTES) return
  ballast.owed += bytes
  // oxlint-disable-next-line unicorn/no-new-array
  for (; ballast.owed >= STEP_BYTES; ballast.owed -= STEP_BYTES) ballast.last = new Array(STEP_BYTES / 8)
}
