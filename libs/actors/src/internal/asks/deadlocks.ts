// Finds deadlocks among asks. A turn waits for each actor that it has asked, and that actor for its own running turn.
// An ask that would close a cycle of such waits is refused.
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { MessageRefused } from "../../errors.ts"
import type { Host } from "../Host.ts"
import { addressText, type Message, type Outcome } from "../message.ts"
import type { Turn } from "../turn/Turn.ts"

/** An ask whose reply a turn is waiting for. */
export interface Wait {
  readonly asker: Turn
  readonly host: Host
  readonly key: string
  /** It comes from a fiber that the handler forked, so the handler may well return without the reply. */
  readonly isForked: boolean
  /** Takes the message back and fails the ask. Returns false, and does neither, if its turn has begun. */
  refuse(error: MessageRefused): boolean
}

/** `addresses` begins and ends with the same actor. */
export const cycleError = (actor: string, addresses: ReadonlyArray<string>): MessageRefused => {
  const cycle = addresses.map((address) => JSON.stringify(address)).join(" -> ")
  const message = `These asks wait for each other: ${cycle}. Make one of them a tell.`
  return new MessageRefused({ actor, reason: "cycle", message })
}

/** Sends an ask from one of the turn's own fibers. */
export const askInTurn = (
  turn: Turn,
  isForked: boolean,
  host: Host,
  key: string,
  message: Message
): Effect.Effect<Outcome> => ask(turn, isForked, host, key, { ...message, chain: turn.chain }, undefined)

/**
 * Sends an ask that a turn made but another runtime runs, as with `Effect.runPromise`. The turn may be awaiting it, or
 * may have left it behind. It counts as waiting if `fiber`, one of its own, has taken no further step a microtask later.
 */
export const askOutsideTurn = (
  turn: Turn,
  fiber: Fiber.Fiber<unknown, unknown>,
  host: Host,
  key: string,
  message: Message
): Effect.Effect<Outcome> => {
  const isForked = fiber !== turn.fiber
  const steps = fiber.currentOpCount
  const isAwaited = (): boolean => turn.open && fiber.currentOpCount === steps
  if (host.runtime.placement === undefined) return ask(turn, isForked, host, key, message, isAwaited)
  // A message to another node cannot be taken back, so it is held until the answer is known.
  return Effect.flatMap(
    Effect.promise(() => Promise.resolve()),
    () => (isAwaited() ? askInTurn(turn, isForked, host, key, message) : host.send(key, message))
  )
}

const ask = (
  asker: Turn,
  isForked: boolean,
  host: Host,
  key: string,
  message: Message,
  isAwaited: (() => boolean) | undefined
): Effect.Effect<Outcome> =>
  Effect.callback((resume) => {
    let withdraw: (() => boolean | void) | undefined
    let isOver = false
    const forget = (): void => {
      isOver = true
      asker.waits?.delete(wait)
    }
    const end = (outcome: Outcome): void => {
      forget()
      resume(Effect.succeed(outcome))
    }
    const wait: Wait = {
      asker,
      isForked,
      host,
      key,
      refuse(error) {
        if (withdraw !== undefined && withdraw() !== true) return false
        end(error)
        return true
      }
    }
    if (isAwaited === undefined) beginWait(wait)
    else queueMicrotask(() => !isOver && isAwaited() && beginWait(wait))
    if (isOver) return
    const posted = host.post(key, message, end)
    if (typeof posted !== "function") return end(posted)
    withdraw = posted
    return Effect.sync(() => {
      forget()
      posted()
    })
  })

/** Records the wait. If it closes a cycle, refuses the first ask in that cycle whose turn has not begun. */
const beginWait = (wait: Wait): void => {
  ;(wait.asker.waits ??= new Set()).add(wait)
  // A wait that is recorded late can close several cycles at once.
  for (let cycle; wait.asker.waits.has(wait) && (cycle = findCycle(wait)) !== undefined;) {
    const addresses = [...cycle, wait].map(({ host, key }) => addressText(host.behavior.name, key))
    if (!cycle.some((each) => each.refuse(cycleError(each.host.behavior.name, addresses)))) return
  }
}

/** The waits that lead from `first` back to its asker, in order. */
const findCycle = (first: Wait): Array<Wait> | undefined => {
  const start = first.host.turnOf(first.key)
  if (start === undefined) return undefined
  // A forked ask counts if it comes back to a turn that caused it. Between unrelated turns it is no proof of a deadlock.
  const comesBack = first.asker.isCausedBy(start)
  if (first.isForked && !comesBack) return undefined
  // Each turn that was reached, and the wait that led to it. A Map's iterator also visits what is added meanwhile.
  const reached = new Map([[start, first]])
  for (const [turn, via] of reached) {
    if (turn === first.asker) {
      const cycle = [via]
      for (let wait = via; wait !== first;) cycle.push((wait = reached.get(wait.asker)!))
      return cycle.toReversed()
    }
    for (const wait of turn.waits ?? []) {
      if (wait.isForked && !comesBack) continue
      const next = wait.host.turnOf(wait.key)
      if (next !== undefined && !reached.has(next)) reached.set(next, wait)
    }
  }
  return undefined
}
