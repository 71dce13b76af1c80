// Joins a readable and a writable pipe into one duplex stream, for `ByteStream.fromPipes`.
import { Duplex, finished, type Readable, type Writable } from "node:stream"

/**
 * Node's `Duplex.from` is not used, because it fails both directions when one closes, and so loses the last output of a
 * child process that exits. Here a closed writable pipe causes an error only when it is written to.
 */
export const joinPipes = (readable: Readable, writable: Writable): Duplex => {
  let wantsMore = false
  const forward = (): void => {
    while (wantsMore) {
      const chunk: unknown = readable.read()
      if (chunk === null) return
      wantsMore = joined.push(chunk)
    }
  }
  const joined: Duplex = new Duplex({
    read: () => {
      wantsMore = true
      forward()
    },
    write: (chunk, _, done) => writable.write(chunk, done),
    // Node destroys the input of a child that exits, and `end` would then never call back.
    final: (done) => (writable.destroyed ? done() : writable.end(() => done())),
    destroy: (error, done) => {
      readable.destroy()
      writable.destroy()
      done(error)
    }
  })
  // A failed write reports its error through its callback. This listener only keeps Node from ending the process.
  writable.on("error", () => {})
  readable.on("readable", forward)
  finished(readable, { writable: false }, (error) => (error ? joined.destroy(error) : joined.push(null)))
  return joined
}
