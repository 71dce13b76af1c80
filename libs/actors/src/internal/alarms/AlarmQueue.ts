// Makes the due alarms of one type of actor wait in line while memory is short. A turn takes several times the memory of
// an idle actor, so alarms that fall due together could otherwise exhaust the heap with no client at all.
import { memory, MemoryLevel } from "#runtime"

/** Roughly what a turn takes while it waits for its handler or its commit. */
const TURN_BYTES = 8 * 1024

interface Waiter {
  /** Has the actor look for its next step, so that it calls `enter` again if its alarm is still due. */
  run(): void
}

export class AlarmQueue {
  private running = 0
  private readonly waiting = new Set<Waiter>()
  private isWaking = false

  has(waiter: Waiter): boolean {
    return this.waiting.has(waiter)
  }

  /** Returns true if an alarm's turn may start, after which `leave` must be called. Otherwise `waiter` is run later. */
  enter(waiter: Waiter): boolean {
    if (!this.hasRoom) {
      this.waiting.add(waiter)
      return false
    }
    this.running++
    memory.pools.alarms.add(TURN_BYTES)
    return true
  }

  leave(): void {
    this.running--
    memory.pools.alarms.add(-TURN_BYTES)
    // A waiter's turn may end at once, and the loop that is running then goes on to the next.
    if (this.isWaking) return
    this.isWaking = true
    for (const waiter of this.waiting) {
      if (!this.hasRoom) break
      this.waiting.delete(waiter)
      waiter.run()
    }
    this.isWaking = false
  }

  /** One turn may always run, since its end is what wakes the next waiter. */
  private get hasRoom(): boolean {
    return this.running === 0 || memory.pools.alarms.excess(MemoryLevel.half) === 0
  }
}
