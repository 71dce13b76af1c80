// The hook that shows who is present on a key, and sets this client's own value there.
"use client"
import { type Contract, type Member, peopleOf, type Person, type Topic } from "weft"
import type { ClientError, SubscriptionRevoked } from "weft/client"
import { coreOf } from "#client"
import { IS_PRODUCTION_PAGE } from "#runtime"
import type { AnyClient } from "./createClient.ts"
import { keepOpen } from "./internal/keepOpen.ts"
import { readTopic } from "./internal/readTopic.ts"
import { useOwnState } from "./internal/useOwnState.ts"

/** Settings of `usePresence`. */
export interface PresenceOptions<Input> {
  /** This client's value until `set` is called. Without one, it sees the others and they do not see it. */
  readonly initial?: Input | undefined
}

/** Who is present on a key. While the client is offline, the lists stay as they last were. */
export interface PresenceState<Value, Input = Value> {
  /** Every connection that is present, this one included. */
  readonly members: ReadonlyArray<Member<Value>>
  /** The members other than this connection, such as the cursors to draw. */
  readonly others: ReadonlyArray<Member<Value>>
  /** Each user once, however many tabs they have open. */
  readonly people: ReadonlyArray<Person<Value>>
  /** Sets this client's value, or with `undefined` withdraws it. It sends at most one value every 50 ms, the latest. */
  readonly set: (value: Input | undefined) => void
  /** Why the subscription has ended, or why the latest value was refused. */
  readonly error: ClientError | SubscriptionRevoked | undefined
}

/** A pointer can move hundreds of times a second, which would use up the connection's request rate. */
const THROTTLE_MILLIS = 50

const nobody = { members: [], others: [], people: [], error: undefined }

/** Follows a key's presence while the component is mounted. Without a key it does nothing. */
export const usePresence = <C extends Contract.Any, T extends C["topics"][number]>(
  client: AnyClient<C>,
  topic: T,
  key: string | null | undefined,
  options?: PresenceOptions<Topic.PresenceInput<T>>
): PresenceState<Topic.Presence<T>, Topic.PresenceInput<T>> => {
  const core = coreOf(client)
  if (!IS_PRODUCTION_PAGE && !topic.presence) {
    throw new TypeError(`The topic ${topic.name} has no presence. Declare it in Topic.make.`)
  }

  return useOwnState<PresenceState<unknown>>(
    (update) => {
      // The value that the component set last, and the one that was last sent.
      let wanted: unknown = options?.initial
      let sent: unknown
      let isOpen = false
      let isThrottled = false
      let isRefused = false
      let withdraw: (() => void) | undefined

      // A value is sent by adding a subscriber that holds it, apart from the one in `open` that reads the list. So the
      // value ends with this component even if others stay on the key, and a refusal does not end the list.
      const send = (): void => {
        if (!isOpen || isThrottled || sent === wanted) return
        withdraw?.()
        withdraw = readTopic(core, topic, key!, { presence: (sent = wanted) }, (_, error) => {
          if (isOpen && (error || isRefused)) update({ error })
          isRefused = error !== undefined
        })
        isThrottled = true
        setTimeout(() => {
          isThrottled = false
          send()
        }, THROTTLE_MILLIS)
      }

      const open = () => {
        update(nobody)
        const stop = readTopic(core, topic, key!, {}, (items, error) => {
          for (const item of items) {
            if (item._tag !== "Presence") continue
            const { members } = item
            update({
              members,
              others: members.filter(({ id }) => id !== client.connectionId),
              people: peopleOf(members)
            })
          }
          if (!error) return
          isOpen = false
          update({ ...nobody, error })
        })
        isOpen = true
        isThrottled = false
        send()
        return () => {
          isOpen = false
          sent = undefined
          withdraw?.()
          stop()
        }
      }

      const set = (value: unknown): void => {
        wanted = value
        // A refusal may pass, as when a full key has room again, so the same value must be sent again.
        if (isRefused) sent = {}
        send()
      }
      const initial = { ...nobody, set }
      return key == null ? { initial } : { initial, start: () => keepOpen(core, open) }
    },
    [core, topic.name, key]
  ) as PresenceState<Topic.Presence<T>, Topic.PresenceInput<T>>
}
