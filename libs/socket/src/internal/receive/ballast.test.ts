import { expect, it } from "@effect/vitest"
import { execFile } from "node:child_process"
import { promisify } from "node:util"

const MiB = 1024 * 1024
const MESSAGES = 2000
const MESSAGE_BYTES = 60_000

/** Reads the messages in a new process. Returns the peak memory of buffers, and how much heap garbage was collected. */
const readInChild = async (firstByte: number) => {
  const program = `
    import * as Effect from "effect/Effect"
    import { Duplex } from "node:stream"
    import { GCProfiler } from "node:v8"
    import { Socket } from "weft/socket"
    const stream = new Duplex({
      read() {
        const frame = Buffer.alloc(4 + ${MESSAGE_BYTES}, "x")
        frame.set([${firstByte}, 126, ${MESSAGE_BYTES >> 8}, ${MESSAGE_BYTES & 255}])
        setImmediate(() => this.push(frame))
      }
    })
    const profiler = new GCProfiler()
    let peakBufferBytes = 0
    await Effect.runPromise(Effect.scoped(Effect.gen(function* () {
      const connection = yield* Socket.fromDuplex(stream, { role: "client" })
      profiler.start()
      for (let count = 0; count < ${MESSAGES}; count++) {
        yield* connection.receive
        if (count % 16 === 0) peakBufferBytes = Math.max(peakBufferBytes, process.memoryUsage().arrayBuffers)
      }
      yield* connection.drop
    })))
    let heapBytes = 0
    for (const { beforeGC, afterGC } of profiler.stop().statistics) {
      heapBytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize
    }
    console.log(JSON.stringify({ peakBufferBytes, heapBytes }))`
  // With a young generation of a fixed size and no sweeping in the background, the results do not depend on timing.
  const flags = ["--min-semi-space-size=8", "--max-semi-space-size=8", "--no-concurrent-array-buffer-sweeping"]
  const args = [...flags, "--conditions=weft-source", "--input-type=module", "-e", program]
  const { stdout } = await promisify(execFile)(process.execPath, args)
  return JSON.parse(stdout) as { peakBufferBytes: number; heapBytes: number }
}

it("does not let dead buffers pile up while it reads binary messages", async () => {
  // Without ballast they reach V8's limit of 64 MiB.
  expect((await readInChild(0x82)).peakBufferBytes).toBeLessThan(24 * MiB)
})

it("adds no ballast to text, whose strings fill the heap by themselves", async () => {
  const { peakBufferBytes, heapBytes } = await readInChild(0x81)
  expect(peakBufferBytes).toBeLessThan(24 * MiB)
  // Ballast would double what passes through the heap.
  expect(heapBytes).toBeLessThan(1.5 * MESSAGES * MESSAGE_BYTES)
})
