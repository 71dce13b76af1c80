// Warns when a program uses two topics that have the same name and different settings.
import type { Topic } from "weft"

/** A program may keep making topics as it runs, so only this many names are remembered. */
const MAX_NAMES = 1024

/**
 * Topics with the same name share their events. If their settings differ, whichever publishes or subscribes first
 * decides for both, and the shorter history cuts the longer. The returned function warns once for each such name. It
 * keeps the first topic of each name in `seen`.
 */
export const makeTopicNameCheck = (
  seen: Map<string, Topic.Any>,
  warn: (message: string) => void
): ((topic: Topic.Any) => void) => {
  const warned = new Set<string>()
  // Every publish is checked, and most are on the same topic as the one before.
  let previous: Topic.Any | undefined
  return (topic) => {
    if (topic === previous) return
    previous = topic
    const first = seen.get(topic.name)
    if (first === undefined) {
      if (seen.size < MAX_NAMES) seen.set(topic.name, topic)
    } else if (!haveSameSettings(first, topic) && !warned.has(topic.name)) {
      warned.add(topic.name)
      warn(
        `Two topics are named "${topic.name}" and share their events, but differ in history or slow. Use one Topic.make for both, or rename one.`
      )
    }
  }
}

const haveSameSettings = (a: Topic.Any, b: Topic.Any): boolean =>
  a.slow === b.slow && a.history.size === b.history.size && a.history.ttlMillis === b.history.ttlMillis
