// Shares out the thread's time, so that heavy work cannot keep light work waiting.
//
// Work is done in turns of a few milliseconds. A turn belongs to one of a few lanes, by how heavy its work looks. Each
// lane may use one slice of time in each pass of the event loop, and further turns wait in that lane, in order. So a
// light turn waits for one slice of each heavier lane, however many turns are queued there. A lane that overruns its
// slice, as by parsing one large message, sits out passes until it has made up for that. Nothing waits for a timer, so
// heavy work still gets all the time that nobody else wants.
//
// The weight of work is given in bytes, because those can be counted before the work is done and without a clock.
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { monotonicMillis } from "./Timer.ts"

// Only servers take turns, but this library is compiled without Node's types.
declare const setImmediate: (callback: () => void) => unknown

/** How heavy some work looks. Opening and closing connections has a lane to itself, so that a storm delays no request. */
type Weight = number | "connections"

/** What handling one message weighs besides its bytes. */
export const MESSAGE_WEIGHT = 256
/** The weight to expect of a connection that has not had a turn. It keeps a crowd of newcomers out of the lightest lane. */
export const UNKNOWN_WEIGHT = 8192

/** The length of a turn, and a lane's time in each pass. */
const SLICE_MILLIS = 5
/** What a millisecond weighs. The slowest JSON is parsed at about this rate. */
export const MILLI_WEIGHT = 8192
/** Each lane is for work that is expected to take less than this. */
const LANE_MILLIS = [1, 4, 16, 64, Infinity]

/** One stretch of work. Whoever is given one must end it before returning to the event loop. */
export class Turn {
  /** When it began, on the scale of `monotonicMillis`. */
  readonly beganAt: number
  /** Once it has ended, how much more its time weighed than the work that was added. */
  surplus = 0
  private weight = 0
  /** The weight at which the clock is read next. */
  private checkAt = 1
  private readonly lane: Lane
  private readonly chargedBefore: number

  constructor(lane: Lane) {
    this.lane = lane
    this.beganAt = monotonicMillis(lane.cpu.clock)
    this.chargedBefore = lane.cpu.chargedMillis
  }

  /** Counts work that has been done. */
  add(weight: number): void {
    this.weight += weight
  }

  /** Whether work of this weight belongs in this turn's lane, or in a lighter one. */
  suits(weight: number): boolean {
    return weight < this.lane.maxMillis * MILLI_WEIGHT
  }

  /** Whether its time is up. It reads the clock only when the weight has doubled, or has grown by a millisecond's. */
  get isOver(): boolean {
    if (this.weight < this.checkAt) return false
    if (monotonicMillis(this.lane.cpu.clock) - this.beganAt >= SLICE_MILLIS) return true
    this.checkAt = this.weight + Math.min(this.weight, MILLI_WEIGHT)
    return false
  }

  /**
   * Charges the turn's time to its lane, and returns the weight to expect of the connection's next turn. That is the
   * weight that was added, or the weight of the time taken if that is more. The time counts for at most twice what was
   * `expected` of this turn, because a turn also looks slow if the garbage collector or another process interrupts it.
   */
  end(expected = 0): number {
    const { cpu } = this.lane
    // Turns that began and ended within this one have paid for themselves.
    const millis = monotonicMillis(cpu.clock) - this.beganAt - (cpu.chargedMillis - this.chargedBefore)
    cpu.chargedMillis += millis
    this.lane.spend(millis)
    const timeWeight = Math.round(millis * MILLI_WEIGHT)
    this.surplus = timeWeight - this.weight
    return Math.max(this.weight, Math.min(timeWeight, 2 * expected))
  }
}

/** Does some work, and ends the turn. */
type TakeTurn = (turn: Turn) => void

class Lane {
  readonly cpu: Cpu
  readonly maxMillis: number
  private spentMillis = 0
  private readonly waiting: Array<TakeTurn> = []
  private isScheduled = false

  constructor(cpu: Cpu, maxMillis: number) {
    this.cpu = cpu
    this.maxMillis = maxMillis
  }

  get hasTime(): boolean {
    return this.spentMillis < SLICE_MILLIS
  }

  spend(millis: number): void {
    // The debt is capped, or one long garbage collection in a light turn would shut that lane for many passes.
    this.spentMillis = Math.min(this.spentMillis + millis, SLICE_MILLIS + this.maxMillis)
    // Time adds up over passes until half of the slice is used, so a lane with little to do rarely schedules anything.
    if (this.spentMillis > SLICE_MILLIS / 2) this.schedule()
  }

  add(take: TakeTurn, goesFirst: boolean): void {
    if (goesFirst) this.waiting.unshift(take)
    else this.waiting.push(take)
    this.schedule()
  }

  private schedule(): void {
    if (this.isScheduled) return
    this.isScheduled = true
    setImmediate(() => this.serve())
  }

  /**
   * Starts a new slice, and runs waiting turns until it is used up. A turn that is queued meanwhile waits for the next
   * slice. Otherwise this loop might never end on a `TestClock`, where no slice is ever used up.
   */
  private serve(): void {
    const { waiting } = this
    this.spentMillis = Math.max(0, this.spentMillis - SLICE_MILLIS)
    try {
      for (let left = waiting.length; left > 0 && this.hasTime; left--) waiting.shift()!(new Turn(this))
    } finally {
      this.isScheduled = false
      if (waiting.length > 0 || !this.hasTime) this.schedule()
    }
  }
}

/** The lanes of one clock. Work takes no time on a `TestClock`, so there `tryTurn` always succeeds. */
export class Cpu {
  readonly clock: Clock.Clock
  /** The time that all turns have taken. A turn uses it to leave out the time of turns that ran within it. */
  chargedMillis = 0
  private readonly lanes: ReadonlyArray<Lane>
  private readonly connections = new Lane(this, SLICE_MILLIS)

  private constructor(clock: Clock.Clock) {
    this.clock = clock
    this.lanes = LANE_MILLIS.map((maxMillis) => new Lane(this, maxMillis))
  }

  static of(clock: Clock.Clock): Cpu {
    let cpu = cpus.get(clock)
    if (cpu === undefined) cpus.set(clock, (cpu = new Cpu(clock)))
    return cpu
  }

  /** Begins a turn for work of this weight, unless its lane has used its slice. */
  tryTurn(weight: Weight): Turn | undefined {
    const lane = this.laneFor(weight)
    return lane.hasTime ? new Turn(lane) : undefined
  }

  /** Calls `take` in a later pass of the event loop, after the turns that wait in its lane unless it `goesFirst`. */
  queueTurn(weight: Weight, take: TakeTurn, goesFirst = false): void {
    this.laneFor(weight).add(take, goesFirst)
  }

  /** Does work that cannot be divided, as one turn: now if its lane has time, and otherwise later. */
  runInTurn(weight: Weight, work: () => void): void {
    const take = (turn: Turn): void => {
      work()
      turn.end()
    }
    const turn = this.tryTurn(weight)
    if (turn === undefined) this.queueTurn(weight, take)
    else take(turn)
  }

  /** Like `queueTurn`, for a fiber. Its turn lasts until it next waits. */
  awaitTurn(weight: Weight): Effect.Effect<void> {
    return Effect.callback((resume) =>
      this.queueTurn(weight, (turn) => {
        resume(Effect.void)
        turn.end()
      })
    )
  }

  private laneFor(weight: Weight): Lane {
    if (weight === "connections") return this.connections
    let index = 0
    while (weight >= this.lanes[index].maxMillis * MILLI_WEIGHT) index++
    return this.lanes[index]
  }
}

const cpus = new WeakMap<Clock.Clock, Cpu>()
