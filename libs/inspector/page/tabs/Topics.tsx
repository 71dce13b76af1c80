// The tab of topics: the busiest keys, or the tail of one.
import { use, useEffect, useState } from "react"
import type { TailEvent } from "../../src/internal/contract.ts"
import { bytes, count, rate, timeOfDay } from "../format.ts"
import { Card, Json, Loaded, Name, Problem, Share, shownOf, Table, Trail, useSearch } from "../parts.tsx"
import { goTo, linkTo, type Place } from "../place.ts"
import { messageOf, Session, usePoll } from "../session.ts"

const tab = "topics"
const TAIL_EVENTS = 100

export const Topics = ({ place }: { readonly place: Place }) =>
  place.topic === undefined ? <Keys /> : <Tail key={linkTo(place)} topic={place.topic} topicKey={place.key ?? ""} />

const Keys = () => {
  const [box, search] = useSearch("Search topics and keys")
  const polled = usePoll((calls, options) => calls.Topics({ search }, options), [search])
  return (
    <>
      <div className="tools">
        {box}
        {polled.value !== undefined && polled.value.topics.length > 0 && <AnyKey topics={polled.value.topics} />}
      </div>
      <Loaded polled={polled}>
        {({ keys, matches }) => (
          <Card title="Busiest keys" note={shownOf(keys.length, matches) ?? "Choose a key to tail it"}>
            <Table
              rows={keys}
              idOf={({ topic, key }) => `${topic}.${key}`}
              empty={search === "" ? "No key has events or subscribers on this node." : "No active key matches."}
              columns={[
                ["Key", ({ topic, key }) => <Name text={key} to={{ tab, topic, key }} />, "wide"],
                ["Topic", ({ topic }) => topic],
                [
                  "Events per second",
                  ({ eventsPerSecond }) => (
                    <Share value={eventsPerSecond} of={keys[0].eventsPerSecond}>
                      {rate(eventsPerSecond)}
                    </Share>
                  ),
                  "number"
                ],
                ["Data per second", ({ bytesPerSecond }) => bytes(bytesPerSecond), "number"],
                ["Subscribers", ({ subscribers }) => count(subscribers), "number"]
              ]}
            />
          </Card>
        )}
      </Loaded>
    </>
  )
}

/** Opens the tail of a key that is not listed, because it is quiet or is only used on other nodes. */
const AnyKey = ({ topics }: { readonly topics: ReadonlyArray<string> }) => (
  <form
    onSubmit={(event) => {
      event.preventDefault()
      const [topic, key] = event.currentTarget.elements as unknown as Array<HTMLInputElement>
      goTo({ tab, topic: topic.value, key: key.value })
    }}
  >
    <select aria-label="Topic">
      {topics.map((topic) => (
        <option key={topic}>{topic}</option>
      ))}
    </select>
    <input aria-label="Key" placeholder="Any key" spellCheck={false} autoCapitalize="none" />
    <button>Tail</button>
  </form>
)

interface Tailed {
  /** Newest first. */
  readonly events: ReadonlyArray<TailEvent & { readonly id: number }>
  readonly skipped: number
}

let lastId = 0

/** Follows a key, except while the page is paused. */
const useTail = (topic: string, key: string) => {
  const { client, isPaused } = use(Session)
  const [tailed, setTailed] = useState<Tailed>()
  const [error, setError] = useState<string>()
  const [attempt, setAttempt] = useState(0)
  useEffect(() => {
    if (isPaused) return undefined
    const stopped = new AbortController()
    let timer: ReturnType<typeof setTimeout>
    const follow = async (): Promise<void> => {
      // Each stream starts with the key's latest events, so it starts a new list too.
      let all: Tailed = { events: [], skipped: 0 }
      for await (const { events, skipped } of client.calls.Tail({ topic, key }, { signal: stopped.signal })) {
        const added = events.map((event) => ({ ...event, id: ++lastId })).reverse()
        all = { events: [...added, ...all.events].slice(0, TAIL_EVENTS), skipped: all.skipped + skipped }
        setTailed(all)
        setError(undefined)
      }
    }
    follow().catch((failure: unknown) => {
      if (stopped.signal.aborted) return
      setError(messageOf(failure))
      timer = setTimeout(() => setAttempt(attempt + 1), 2000)
    })
    return () => {
      stopped.abort()
      clearTimeout(timer)
    }
  }, [client, topic, key, isPaused, attempt])
  return { tailed, error, isPaused }
}

const Tail = ({ topic, topicKey }: { readonly topic: string; readonly topicKey: string }) => {
  const { tailed, error, isPaused } = useTail(topic, topicKey)
  const skipped = tailed?.skipped ? `${count(tailed.skipped)} left out, because the key is busy` : "Newest first"
  return (
    <>
      <Trail back={{ tab }} list="Topics">
        <Name text={topic} /> <Name text={topicKey} />
      </Trail>
      <Problem text={error} />
      <Card title="Live tail" note={skipped}>
        <Table
          rows={tailed?.events ?? []}
          idOf={({ id }) => id}
          empty={isPaused ? "Paused." : "Waiting for an event."}
          columns={[
            ["Offset", ({ offset }) => offset, "number"],
            [
              "Received",
              ({ at }) => (at === undefined ? <span className="note">earlier</span> : timeOfDay(at)),
              "number"
            ],
            ["Event", ({ json }) => <Json text={json} />, "wide"]
          ]}
        />
      </Card>
    </>
  )
}
