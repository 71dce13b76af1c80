// The frame around the tabs: which node this is, whether it is connected, and the keyboard's shortcuts.
import { type ReactNode, useEffect, useMemo, useRef, useState, useSyncExternalStore } from "react"
import type { Output } from "../src/internal/contract.ts"
import { duration } from "./format.ts"
import { Badge, Loaded, Name } from "./parts.tsx"
import { goTo, linkTo, type Place, usePlace } from "./place.ts"
import { type Client, Session, usePoll } from "./session.ts"
import { Actors } from "./tabs/Actors.tsx"
import { Connections } from "./tabs/Connections.tsx"
import { DeadLetters } from "./tabs/DeadLetters.tsx"
import { Jobs } from "./tabs/Jobs.tsx"
import { Overview } from "./tabs/Overview.tsx"
import { Topics } from "./tabs/Topics.tsx"

type View = Output<"Overview">

interface Tab {
  readonly id: string
  readonly title: string
  readonly Content: (props: { readonly place: Place; readonly overview: View }) => ReactNode
  /** How many things on it need attention. */
  readonly alerts?: (overview: View) => number
}

const TABS: ReadonlyArray<Tab> = [
  { id: "overview", title: "Overview", Content: Overview },
  { id: "connections", title: "Connections", Content: Connections },
  { id: "topics", title: "Topics", Content: Topics },
  { id: "actors", title: "Actors", Content: Actors, alerts: ({ stuckCount }) => stuckCount },
  { id: "jobs", title: "Jobs", Content: Jobs },
  { id: "dead-letters", title: "Dead letters", Content: DeadLetters, alerts: ({ deadLetters }) => deadLetters }
]

const HISTORY_MILLIS = 5 * 60_000

/** Asks only for new samples, and adds them to those that the page has of the same node. */
const useOverview = () =>
  usePoll<View & { readonly replaced?: string | undefined }>(async (calls, options, previous) => {
    const next = await calls.Overview({ after: previous?.samples.at(-1)?.at }, options)
    if (previous === undefined) return next
    if (previous.node.id !== next.node.id) return { ...next, replaced: previous.node.name }
    const kept = previous.samples.filter(({ at }) => at > next.now - HISTORY_MILLIS)
    return { ...next, samples: [...kept, ...next.samples], replaced: previous.replaced }
  }, [])

const useShortcuts = (togglePause: () => void): void =>
  useEffect(() => {
    const onKeyDown = (event: KeyboardEvent): void => {
      const { key, target, ctrlKey, metaKey, altKey } = event
      if (ctrlKey || metaKey || altKey || (target as Element).matches("input, select")) return
      if (/^[1-6]$/.test(key)) goTo({ tab: TABS[Number(key) - 1].id })
      else if (key === "p") togglePause()
      else if (key === "/") document.querySelector("input")?.focus()
      else return
      event.preventDefault()
    }
    addEventListener("keydown", onKeyDown)
    return () => removeEventListener("keydown", onKeyDown)
  }, [togglePause])

export const Dashboard = ({ client, onSignOut }: { client: Client; onSignOut: (why?: string) => void }) => {
  const [isPaused, setPaused] = useState(false)
  const session = useMemo(() => ({ client, isPaused }), [client, isPaused])
  const status = useSyncExternalStore(client.status.subscribe, client.status.get)
  const togglePause = (): void => setPaused((was) => !was)
  useShortcuts(togglePause)
  useEffect(() => {
    if (status._tag === "Stopped") onSignOut(status.message)
  })
  const state = status._tag !== "Connected" ? "Reconnecting" : isPaused ? "Paused" : "Live"
  return (
    <Session value={session}>
      <Frame isStale={state === "Reconnecting"}>
        <span className={`status ${state.toLowerCase()}`} role="status">
          {state}
        </span>
        <button onClick={togglePause} aria-keyshortcuts="p">
          {isPaused ? "Resume" : "Pause"}
        </button>
        <button onClick={() => onSignOut()}>Sign out</button>
      </Frame>
    </Session>
  )
}

const Frame = ({ isStale, children }: { readonly isStale: boolean; readonly children: ReactNode }) => {
  const polled = useOverview()
  const overview = polled.value
  const place = usePlace()
  const tab = TABS.find(({ id }) => id === place.tab) ?? TABS[0]
  const main = useRef<HTMLElement>(null)
  const link = linkTo(place)
  // The link that was followed has gone from the page, and the keyboard's focus with it.
  useEffect(() => {
    if (document.activeElement === document.body) main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [link])
  useEffect(() => {
    document.title = [tab.title, overview?.node.name, "weft inspector"].filter(Boolean).join(" · ")
  })
  return (
    <>
      <header className="top">
        <div className="bar">
          <span className="brand">
            weft <span>inspector</span>
          </span>
          {overview && (
            <p className="node">
              Node{" "}
              <strong>
                <Name text={overview.node.name} />
              </strong>
              <span className="note">
                pid {overview.node.pid} · up {duration(overview.now - overview.node.startedAt)} ·{" "}
                {overview.node.allowsChanges ? "changes allowed" : "read-only"}
              </span>
            </p>
          )}
          <div className="controls">{children}</div>
        </div>
        <nav aria-label="Tabs">
          {TABS.map(({ id, title, alerts }, index) => {
            const count = (overview && alerts?.(overview)) ?? 0
            return (
              <a
                key={id}
                href={linkTo({ tab: id })}
                aria-current={id === tab.id ? "page" : undefined}
                aria-keyshortcuts={`${index + 1}`}
              >
                {title} {count > 0 && <Badge tone="bad">{count}</Badge>}
              </a>
            )
          })}
        </nav>
      </header>
      <main ref={main} tabIndex={-1} aria-label={tab.title} className={isStale ? "stale" : undefined}>
        {isStale && <p className="notice">The connection is lost. What you see may be out of date.</p>}
        {overview?.replaced !== undefined && (
          <p className="notice" role="status">
            {overview.replaced === overview.node.name
              ? "This node has restarted since you signed in."
              : `This page has reconnected to another node. Before, it showed ${overview.replaced}.`}
          </p>
        )}
        <Loaded polled={polled}>{(value) => <tab.Content key={value.node.id} place={place} overview={value} />}</Loaded>
      </main>
      <footer className="note">
        <kbd>1</kbd>–<kbd>6</kbd> tabs · <kbd>/</kbd> search · <kbd>p</kbd> pause
      </footer>
    </>
  )
}
