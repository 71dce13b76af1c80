// Delivering a message can cause another to be published before the first has reached everyone. This keeps them in
// order.

/** Runs each task at once, but never one inside another: a task that is started during a task runs after it. */
export class Serial {
  private running = false
  private waiting: Array<() => void> | undefined = undefined

  run(task: () => void): void {
    if (this.running) {
      ;(this.waiting ??= []).push(task)
      return
    }
    this.running = true
    try {
      task()
      for (let tasks; (tasks = this.waiting) !== undefined;) {
        this.waiting = undefined
        for (const next of tasks) next()
      }
    } finally {
      this.running = false
    }
  }
}
