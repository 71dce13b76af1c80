// A program that mistreats the native loop, for the sanitizers to watch. It throws if a byte reaches the wrong peer or a
// descriptor is left open, and it must end by itself.
import assert from "node:assert/strict"
import { once } from "node:events"
import { readdirSync } from "node:fs"
import type { Socket } from "node:net"
import { constants } from "node:os"
import { setImmediate as nextTurn } from "node:timers/promises"
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads"
import { chooseLoop, NativeSocket, WriteQueue } from "../../libs/io/src/internal.ts"
import { socketPair } from "../support/socketPair.ts"

const { EBADF, EINVAL } = constants.errno
const loop = chooseLoop("native")!

let seed = 1
const below = (limit: number): number => (seed = (seed * 48_271) % 2_147_483_647) % limit

/** Both ends of a connection send only bytes equal to its `mark`. */
interface Pair {
  readonly mark: number
  readonly socket: NativeSocket
  readonly queue: WriteQueue
  readonly peer: Socket
}

const pairs: Array<Pair> = []
/** Connections that are ready to be taken over at any moment, such as just after another's descriptor was closed. */
const spares: Array<[Socket, Socket]> = []
const counts = { opened: 0, closed: 0, reusedInBatch: 0 }

const checkMark = (bytes: Buffer, mark: number): void =>
  assert(bytes.equals(Buffer.alloc(bytes.length, mark)), "Bytes of another connection arrived.")

const takeSpare = (): Pair | undefined => {
  const [stream, peer] = spares.pop() ?? []
  if (stream === undefined || peer === undefined) return undefined
  const socket = NativeSocket.takeOver(loop, stream)!
  const pair = { mark: ++counts.opened % 256, socket, queue: new WriteQueue(socket, {}), peer }
  peer.on("data", (bytes: Buffer) => checkMark(bytes, pair.mark)).on("error", () => {})
  socket.listen({
    onSocketData: (bytes) => {
      checkMark(bytes, pair.mark)
      // This runs in the middle of a batch of reads.
      if (pairs.length > 0) act(true)
    },
    onSocketEnd: () => pair.queue.endSocket(),
    onSocketError: () => socket.destroy(),
    onSocketClose: () => {
      counts.closed++
      pair.queue.discard()
      pairs.splice(pairs.indexOf(pair), 1)
      peer.destroy()
    }
  })
  pairs.push(pair)
  return pair
}

/** Does something at random to a random connection. */
const act = (isInBatch: boolean): void => {
  const { mark, socket, queue, peer } = pairs[below(pairs.length)]
  const choice = below(40)
  if (choice === 0) {
    const fd = socket["fd"]
    socket.destroy()
    if (takeSpare()?.socket["fd"] === fd && isInBatch) counts.reusedInBatch++
  } else if (choice === 1 && peer.writable) peer.resetAndDestroy()
  else if (choice === 2) peer.end()
  else if (choice === 3) socket.toStream()
  else if (choice === 4) socket.pause()
  else if (choice === 5) peer.pause()
  else if (choice < 9) socket.resume()
  else if (choice < 11) peer.resume()
  else if (choice === 11) queue.add(Buffer.alloc(3_000_000, mark))
  else if (choice < 20) for (const each of pairs) each.queue.add(Buffer.alloc(1 + below(9000), each.mark))
  else if (peer.writable) peer.write(Buffer.alloc(1 + below(90_000), mark))
}

const churn = async (rounds: number): Promise<void> => {
  for (let round = 0; round < rounds; round++) {
    while (spares.length < 8) spares.push(await socketPair())
    while (pairs.length < 24 && spares.length > 4) takeSpare()
    for (let step = 0; step < 12; step++) act(false)
    await nextTurn()
  }
}

const closeAll = async (): Promise<void> => {
  for (const socket of spares.splice(0).flat()) socket.destroy()
  for (const { socket } of pairs) socket.destroy()
  while (pairs.length > 0) await nextTurn()
}

/** More sockets than the loop reports at once, and than one batch of writes holds. */
const crowd = async (): Promise<void> => {
  const size = 1100
  let echoed = 0
  const all = []
  while (all.length < size) {
    const [stream, peer] = await socketPair()
    const socket = NativeSocket.takeOver(loop, stream)!
    socket.listen({
      onSocketData: () => echoed++,
      onSocketEnd() {},
      onSocketError: assert.fail,
      onSocketClose() {}
    })
    all.push({ socket, peer: peer.on("data", (bytes) => peer.write(bytes)) })
  }
  for (const { socket } of all) new WriteQueue(socket, {}).add(Buffer.from("x"))
  const isDone = (): boolean => echoed === size
  while (!isDone()) await nextTurn()
  for (const { socket, peer } of all) for (const end of [socket, peer]) end.destroy()
}

/** Calls the functions with what `NativeSocket` would never pass. */
const misuse = async (): Promise<void> => {
  const { binding } = loop
  const bytes = Buffer.alloc(8)
  for (const fd of [1, -1, 2 ** 31 - 1, undefined as never]) {
    const results = [binding.read(fd), binding.write(fd, bytes), binding.watch(fd, 1), binding.shutdown(fd)]
    assert.deepEqual([...results, binding.release(fd), binding.close(fd)], Array(6).fill(-EBADF))
  }
  spares.push(await socketPair())
  const fd = takeSpare()!.socket["fd"]
  const writes = Int32Array.of(fd, -1, 4, 0, fd, 4, 9, 0, fd, 4, 3, 0, 1, 0, 4, 0)
  binding.writeBatch(4, writes, bytes)
  assert.deepEqual([writes[3], writes[7], writes[11], writes[15]], [-EINVAL, -EINVAL, -EINVAL, -EBADF])
  assert.deepEqual([binding.writeBatch(5, writes, bytes), binding.write(fd, "text" as never)], [-EINVAL, -EINVAL])
  await closeAll()
}

/** Ends a worker that has busy sockets, from outside or from inside. */
const endWorker = async (how: "terminate" | "exit"): Promise<void> => {
  const worker = new Worker(import.meta.filename, { workerData: how })
  const exited = once(worker, "exit")
  if (how === "terminate") await once(worker, "message").then(() => worker.terminate())
  await exited
}

const descriptors = (): number => readdirSync("/proc/self/fd").length

if (isMainThread) {
  // Node opens some descriptors for good when it first listens, and when it first starts a worker.
  await misuse()
  await endWorker("exit")
  const before = descriptors()
  await churn(300)
  await closeAll()
  await crowd()
  await Promise.all([endWorker("terminate"), endWorker("terminate"), endWorker("exit")])
  assert.equal(descriptors(), before)
  assert.equal(counts.closed, counts.opened)
  assert(counts.reusedInBatch > 0, "No descriptor was reused in the middle of a batch.")
  console.log("survived")
} else {
  await churn(20)
  if (workerData === "exit") {
    spares.push(await socketPair())
    const [stream, peer] = spares.pop()!
    const exit = (): void => process.exit()
    NativeSocket.takeOver(loop, stream)!.listen({
      onSocketData: exit,
      onSocketEnd: exit,
      onSocketError: exit,
      onSocketClose: exit
    })
    peer.write("exit in the middle of a batch")
  }
  parentPort!.postMessage("busy")
  await churn(Infinity)
}
