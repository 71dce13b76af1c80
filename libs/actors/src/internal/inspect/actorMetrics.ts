// The metrics of one type of actor on this node.
import { counter, type Family, gauge, histogram, type MetricSource, monotonicMillis } from "#runtime"
import { lettersIn } from "../deadLetters/LetterStore.ts"
import type { Host } from "../Host.ts"
import type { Activation } from "../mailbox/Activation.ts"

/** An alarm that is this far past its time counts as late. */
const LATE_MILLIS = 1000

export const actorMetrics = (host: Host): MetricSource => ({ families: () => familiesOf(host) })

const familiesOf = (host: Host): Array<Family> => {
  const { name: actor, clock, busy, replicas } = host
  const { reporter, store } = host.environment
  const one = (read: () => number) => [[{ actor }, read]] as const
  const byView = (field: "watches" | "updates") =>
    Array.from(host.viewCounts, ([view, counts]) => [{ actor, view }, () => counts[field]] as const)
  const ofAwake = (read: (activation: Activation) => number) => one(() => sumOf(host.activations, read))
  const oldestTurnSeconds = (): number => {
    const now = monotonicMillis(clock)
    return maxOf(busy.activations, ({ isInTurn, usedAt }) => (isInTurn ? now - usedAt : 0)) / 1000
  }
  const lateAlarms = (): number => {
    const date = clock.currentTimeMillisUnsafe() - LATE_MILLIS
    return sumOf(host.activations, (activation) => activation.alarmsDueBy(date))
  }
  // Only a busy actor can have messages in its mailbox.
  const mailboxes = () => sumOf(busy.activations, ({ mailboxLength }) => mailboxLength) + host.queuedCount
  const deepestMailbox = () => maxOf(busy.activations, ({ key }) => host.activityOf(key).mailboxMessages)
  return [
    gauge(
      "actors_awake",
      "Actors that are awake on this node.",
      one(() => host.awakeCount)
    ),
    counter(
      "actor_turns_total",
      "Turns that actors began.",
      one(() => reporter.turns)
    ),
    counter(
      "actor_failures_total",
      "Failures of actors that were not declared.",
      one(() => reporter.failedTurns)
    ),
    histogram("actor_turn_duration_seconds", "From the start of a turn to its reply.", [
      [{ actor }, reporter.turnTimes]
    ]),
    counter(
      "actor_slow_turns_total",
      "Turns that passed slowTurnAfter.",
      one(() => reporter.slowTurns)
    ),
    gauge("actor_oldest_turn_seconds", "The age of the oldest turn that is running.", one(oldestTurnSeconds)),
    gauge("actor_mailbox_messages", "Messages that wait for their turn.", one(mailboxes)),
    gauge("actor_mailbox_max_messages", "Messages that wait in the deepest mailbox.", one(deepestMailbox)),
    gauge(
      "actor_outbox_messages",
      "Publishes and tells that are not delivered.",
      ofAwake((each) => each.undeliveredCount)
    ),
    gauge(
      "actor_outboxes_pending",
      "Actors with such messages.",
      ofAwake((each) => Math.sign(each.undeliveredCount))
    ),
    histogram("actor_alarm_delay_seconds", "From an alarm's time to the start of its turn.", [
      [{ actor }, reporter.alarmDelays]
    ]),
    gauge("actor_alarms_late", "Alarms of awake actors that are over a second late.", one(lateAlarms)),
    gauge(
      "actors_watched",
      "Actors that are watched on this node.",
      one(() => replicas.size)
    ),
    gauge(
      "dead_letters_stored",
      "Messages to these actors that are set aside in the store.",
      one(() => lettersIn(store).countOf(actor))
    ),
    counter(
      "dead_letters_total",
      "Alarms and tells from these actors that this node has set aside.",
      one(() => reporter.deadLetters)
    ),
    gauge("view_watches", "Clients' open watches.", byView("watches")),
    counter("view_updates_total", "Changes that were sent to watchers.", byView("updates"))
  ]
}

const sumOf = <A>(items: Iterable<A>, read: (item: A) => number): number => {
  let sum = 0
  for (const item of items) sum += read(item)
  return sum
}

const maxOf = <A>(items: Iterable<A>, read: (item: A) => number): number => {
  let max = 0
  for (const item of items) max = Math.max(max, read(item))
  return max
}
