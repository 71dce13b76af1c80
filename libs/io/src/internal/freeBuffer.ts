// Frees the memory of large buffers without waiting for the garbage collector.

/**
 * Frees a large buffer now, which leaves every view of it empty. Without this, V8 lets about 64 MiB of dead buffers
 * accumulate and then collects the whole heap. Node 20 cannot free a buffer, so there this does nothing, but Node 20
 * also collects sooner.
 */
export const freeBuffer = (bytes: Uint8Array): void => {
  const buffer = bytes.buffer as ArrayBuffer & { transfer?(length: number): ArrayBuffer }
  // A view of only part of a buffer is left alone, because it may come from Node's shared pool.
  if (bytes.length >= 16 * 1024 && bytes.length === buffer.byteLength) buffer.transfer?.(0)
}
