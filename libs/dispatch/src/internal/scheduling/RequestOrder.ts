// Decides when each of a connection's requests may start.
//
// By default all requests form one queue, and each waits until the one before it has ended, unless that one is
// concurrent. After `stopWaitingForCalls`, the methods that bypass calls (topic requests and actor messages) form a
// second queue, and neither queue waits for the other. The first hello holds up both, and so does `onConnect`.
import { MethodName } from "#rpc"
import type { Method } from "../Method.ts"
import type { PendingRequest } from "./PendingRequest.ts"

/** A queue exists only while a request waits in it, to keep idle connections small. */
type Queue = Array<PendingRequest> | undefined

export class RequestOrder {
  private hasTwoQueues = false
  private main: Queue
  private bypass: Queue
  // The running requests that later ones wait for. They are counted by kind even while there is one queue, because the
  // second queue may be added while they run.
  private runningMain = 0
  private runningBypass = 0
  private runningHellos = 0

  /** Adds the second queue, and moves the waiting requests that belong in it. */
  stopWaitingForCalls(): void {
    if (this.hasTwoQueues) return
    this.hasTwoQueues = true
    const waiting = this.main ?? []
    this.main = undefined
    for (const request of waiting) this.add(request)
  }

  /** Whether a request that arrives now may start at once. */
  isClearFor(method: Method): boolean {
    if (this.bypasses(method)) return this.bypass === undefined && this.isBypassFree
    return this.main === undefined && this.isMainFree
  }

  /** A waiting request that may start now. */
  get next(): PendingRequest | undefined {
    if (this.main !== undefined && this.isMainFree) return this.main[0]
    return this.bypass !== undefined && this.isBypassFree ? this.bypass[0] : undefined
  }

  /** A waiting request, whether or not it may start. */
  get first(): PendingRequest | undefined {
    return (this.main ?? this.bypass)?.[0]
  }

  add(request: PendingRequest): void {
    if (this.bypasses(request.method)) (this.bypass ??= []).push(request)
    else (this.main ??= []).push(request)
  }

  /** The request must be waiting. */
  remove(request: PendingRequest): void {
    if (this.bypasses(request.method)) this.bypass = without(this.bypass!, request)
    else this.main = without(this.main!, request)
  }

  /** Holds up both queues as a first hello does (1), or stops doing so (-1). */
  countHold(change: 1 | -1): void {
    this.runningMain += change
    this.runningHellos += change
  }

  /** Counts a request that has started to run (1) or has ended (-1). */
  countRunning(method: Method, change: 1 | -1): void {
    if (method.concurrent) return
    if (method.bypassesCalls) this.runningBypass += change
    else this.runningMain += change
    if (method.name === MethodName.hello) this.runningHellos += change
  }

  private bypasses(method: Method): boolean {
    return this.hasTwoQueues && method.bypassesCalls === true
  }

  private get isMainFree(): boolean {
    return this.runningMain === 0 && (this.hasTwoQueues || this.runningBypass === 0)
  }

  private get isBypassFree(): boolean {
    return this.runningBypass === 0 && this.runningHellos === 0
  }
}

const without = (queue: Array<PendingRequest>, request: PendingRequest): Queue => {
  if (queue.length === 1) return undefined
  if (queue[0] === request) queue.shift()
  else queue.splice(queue.indexOf(request), 1)
  return queue
}
