// Sends the asks that a turn makes, and detects deadlocks among them. A turn waits for each actor that it has asked,
// and that actor cannot answer until its own running turn ends. If these waits form a cycle, one ask in it is refused.
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { MessageRefused } from "../../errors.ts"
import { addressText, type Message, type Outcome } from "../message.ts"
import type { Asker, PendingAsk, Recipient } from "./Asker.ts"

/** `addresses` lists the actors in the cycle, and ends with the actor that it came back to. */
const cycleError = (actor: string, addresses: ReadonlyArray<string>): MessageRefused => {
  const cycle = addresses.map((address) => JSON.stringify(address)).join(" -> ")
  const message = `These asks wait for each other: ${cycle}. Make one of them a tell.`
  return new MessageRefused({ actor, reason: "cycle", message })
}

/**
 * The deadlock check for a cluster. One node cannot see whether a turn on another node is still waiting, so a message
 * is refused whenever its actor is already in the chain of asks that led to it.
 */
export const cycleInChain = (actor: string, key: string, { chain }: Message): MessageRefused | undefined => {
  if (chain === undefined) return undefined
  const waiting = chain.map((entry) => entry.slice(entry.indexOf(" ") + 1))
  const address = addressText(actor, key)
  return waiting.includes(address) ? cycleError(actor, [...waiting, address]) : undefined
}

/**
 * Sends an ask that a turn created but that runs outside it, as under `Effect.runPromise`. The turn may be awaiting the
 * promise, or may have moved on. It counts as waiting if, a microtask later, its `fiber` has taken no further step.
 */
export const askFromOtherRuntime = (
  asker: Asker,
  fiber: Fiber.Fiber<unknown, unknown>,
  recipient: Recipient,
  key: string,
  message: Message
): Effect.Effect<Outcome> => {
  const isForked = fiber !== asker.fiber
  const steps = fiber.currentOpCount
  const isAwaited = (): boolean => asker.isOpen && fiber.currentOpCount === steps
  if (!recipient.isClustered) return ask(asker, isForked, recipient, key, message, isAwaited)
  // A message to another node cannot be withdrawn, so it is held back for that microtask.
  return Effect.flatMap(
    Effect.promise(() => Promise.resolve()),
    () => (isAwaited() ? ask(asker, isForked, recipient, key, message) : recipient.send(key, message))
  )
}

/**
 * Posts a turn's ask and records the wait. The turn is taken to be waiting, so the message carries its chain. If that
 * is in doubt, pass `isAwaited`: there is then no chain, and the wait is recorded a microtask later, if that is true.
 */
export const ask = (
  asker: Asker,
  isForked: boolean,
  recipient: Recipient,
  key: string,
  message: Message,
  isAwaited?: () => boolean
): Effect.Effect<Outcome> =>
  Effect.callback((resume) => {
    let withdraw: (() => boolean | void) | undefined
    let isOver = false
    const forget = (): void => {
      isOver = true
      asker.pendingAsks?.delete(pending)
    }
    const finish = (outcome: Outcome): void => {
      forget()
      resume(Effect.succeed(outcome))
    }
    const refuse = (error: MessageRefused): boolean => {
      if (withdraw !== undefined && withdraw() !== true) return false
      finish(error)
      return true
    }
    const pending: PendingAsk = { asker, isForked, recipient, key, refuse }
    if (isAwaited === undefined) recordWait(pending)
    else queueMicrotask(() => !isOver && isAwaited() && recordWait(pending))
    if (isOver) return
    const posted = recipient.post(key, isAwaited ? message : { ...message, chain: asker.chain }, finish)
    if (typeof posted !== "function") return finish(posted)
    withdraw = posted
    return Effect.sync(() => {
      forget()
      posted()
    })
  })

/**
 * Records that the asker waits. If that closes a cycle, refuses the first ask in the cycle whose turn has not begun.
 */
const recordWait = (pending: PendingAsk): void => {
  const pendingAsks = (pending.asker.pendingAsks ??= new Set()).add(pending)
  // This is a loop because a wait that is recorded late can close several cycles at once.
  for (let cycle; pendingAsks.has(pending) && (cycle = findCycle(pending)) !== undefined;) {
    const addresses = [...cycle, pending].map(({ recipient, key }) => addressText(recipient.name, key))
    if (!cycle.some((each) => each.refuse(cycleError(each.recipient.name, addresses)))) return
  }
}

/** Searches breadth first for asks that lead from `first` back to its own asker, and returns them in order. */
const findCycle = (first: PendingAsk): Array<PendingAsk> | undefined => {
  const start = first.recipient.runningIn(first.key)
  if (start === undefined) return undefined
  // A handler need not wait for a fiber that it forked, so between unrelated turns a forked ask proves no deadlock.
  // Forked asks count only when `first` goes back to a turn that caused it.
  const countsForked = first.asker.isCausedBy(start)
  if (first.isForked && !countsForked) return undefined
  // Each turn that has been reached, and the ask that led to it. A Map's iterator also visits entries added meanwhile.
  const reached = new Map([[start, first]])
  for (const [asker, via] of reached) {
    if (asker === first.asker) {
      const cycle = [via]
      for (let pending = via; pending !== first;) cycle.push((pending = reached.get(pending.asker)!))
      return cycle.toReversed()
    }
    for (const pending of asker.pendingAsks ?? []) {
      if (pending.isForked && !countsForked) continue
      const next = pending.recipient.runningIn(pending.key)
      if (next !== undefined && !reached.has(next)) reached.set(next, pending)
    }
  }
  return undefined
}
