import type { Topic } from "weft"

// A program may make topics as it runs, so only this many names are remembered.
const MAX_NAMES = 1024

/**
 * Notices two topics that have one name and different settings. They share their events, so whichever publishes or
 * subscribes first would decide for both, and the shorter history would cut the longer.
 */
export class TopicNames {
  /** The first topic of each name, or "warned". */
  private readonly seen = new Map<string, Topic.Any | "warned">()
  private latest: Topic.Any | undefined = undefined
  private readonly warn: (message: string) => void

  constructor(warn: (message: string) => void) {
    this.warn = warn
  }

  check(topic: Topic.Any): void {
    if (topic === this.latest) return
    this.latest = topic
    const first = this.seen.get(topic.name)
    if (first === undefined) {
      if (this.seen.size < MAX_NAMES) this.seen.set(topic.name, topic)
    } else if (first !== "warned" && !haveSameSettings(first, topic)) {
      this.seen.set(topic.name, "warned")
      this.warn(
        `Two topics are named "${topic.name}" and share their events, but differ in history or slow. Use one Topic.make for both, or rename one.`
      )
    }
  }
}

const haveSameSettings = (a: Topic.Any, b: Topic.Any): boolean =>
  a.slow === b.slow && a.history.size === b.history.size && a.history.ttlMillis === b.history.ttlMillis
