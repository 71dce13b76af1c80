// Reads a subscription with callbacks, a batch at a time, so that a burst of events causes one render.
import type { Delivery, Topic } from "weft"
import type { ClientError, SubscribeOptions, SubscriptionRevoked } from "weft/client"
import type { CallbackClient } from "#client"

export type TopicError = ClientError | SubscriptionRevoked

/**
 * Subscribes, and returns a function that stops the callbacks at once. The subscriber itself leaves a moment later, so
 * that the server's subscription survives if the next effect wants the same key, as it does under StrictMode.
 */
export const readTopic = (
  core: CallbackClient,
  topic: Topic.Any,
  key: string,
  options: SubscribeOptions<unknown>,
  onRead: (items: Array<Delivery<unknown, unknown>>, error: TopicError | undefined) => void
): (() => void) => {
  const buffer = core.subscribe(topic, key, options)
  let isOpen = true
  const read = (): void => {
    if (!isOpen) return
    const { ending } = buffer
    // The buffer calls its waiter once, when it has more or has ended.
    buffer.waiter = read
    const error = ending?._tag === "Failure" ? (ending.failure as TopicError) : undefined
    onRead(buffer.take() as Array<Delivery<unknown, unknown>>, error)
  }
  queueMicrotask(read)
  return () => {
    isOpen = false
    setTimeout(buffer.cancel)
  }
}
