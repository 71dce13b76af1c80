// The components that the tests of weft/react render. Each shows its state as text, and notes it in `probe`.
import * as React from "react"
import { Component, memo, type ReactNode, StrictMode, Suspense } from "react"
import {
  createClient,
  type Dehydrated,
  type ReactClient,
  useCall,
  useClient,
  useJob,
  usePresence,
  useStatus,
  useSuspenseView,
  useTopic,
  useView
} from "weft/react"
import { App, Board, type Card, Cursors, Lines, put, Write } from "./contract.ts"

export interface Props {
  readonly scene: keyof typeof scenes
  readonly user?: string
  readonly token?: string
  readonly id?: string | undefined
  readonly initial?: Dehydrated<ReadonlyArray<Card>>
  readonly isHidden?: boolean
}

/** What a test reads from the page, and calls in it. */
export const probe = {
  /** What each render showed, whether it was committed or not. */
  renders: [] as Array<string>,
  heard: [] as Array<string>,
  client: undefined as unknown as ReactClient<typeof App>,
  run: undefined as unknown as (input: never) => Promise<unknown>,
  start: undefined as unknown as (text: string, options?: { key: string }) => Promise<unknown>,
  cancel: undefined as unknown as () => Promise<unknown>,
  set: undefined as unknown as (value: { x: number } | undefined) => void
}

const shown = (text: string): string => {
  probe.renders.push(text)
  return text
}
const labels = (cards: ReadonlyArray<Card> | undefined) => cards?.map((card) => card.label).join() ?? "-"

const useApp = ({ user = "ada", token = user }: Props) => (probe.client = useClient(App, user, { url: "/app", token }))

const Cards = (props: Props) => {
  const { _tag, value, error } = useView(useApp(props), Board, props.id, "cards", { initial: props.initial })
  return shown(`${props.user ?? "ada"} ${props.id} ${error?._tag ?? _tag} ${labels(value)}`)
}

const Written = (props: Props) => {
  const job = useJob(useApp(props), Write, props.id, { initial: "", fold: (text, letter) => text + letter })
  const { status, value, result, error, start, cancel } = job
  Object.assign(probe, { start: start.run, cancel: cancel.run })
  const parts = [props.id, start.isPending && "starting", status, value, result, (error ?? start.error)?._tag]
  return shown(parts.filter(Boolean).join(" "))
}

const Suspended = (props: Props) => {
  const { value } = useSuspenseView(useApp(props), Board, props.id!, "cards", { initial: props.initial })
  return shown(`${props.id} ${labels(value)}`)
}

/** Declares a prediction, and leaves it to `Cards` to show it. */
const Editor = (props: Props) => {
  const client = useApp(props)
  const predict = { Put: (cards: ReadonlyArray<Card>, input: { id: string; text: string }) => put(cards, input) }
  const { value } = useView(client, Board, props.id, "cards", { predict, select: (cards) => [{ n: cards.length }] })
  const { run, isPending, error } = useCall(client, Board, props.id, "Put")
  probe.run = run
  return (
    <>
      <Cards {...props} /> ({value?.[0].n}) {isPending ? "pending" : (error?._tag ?? "idle")}
    </>
  )
}

const constant = createClient(App, { url: "/app", token: "ada" })

const Row = memo(({ id }: { id: string }) => {
  const { value } = useView(constant, Board, "big", "cards", {
    select: (cards) => cards.find((card) => card.id === id)!.text
  })
  return <li>{shown(`${id}=${value}`)}</li>
})

const List = () => {
  const { value } = useView(constant, Board, "big", "cards", { select: (cards) => cards.map((card) => card.id) })
  shown("list")
  return value?.map((id) => <Row key={id} id={id} />)
}

/** The child has no `initial`, and its effects run first. */
const Rendered = (props: Props) => {
  const client = useApp(props)
  useView(client, Board, props.id, "cards", { initial: props.initial })
  const { events } = useTopic(client, Lines, props.id)
  const { members } = usePresence(client, Cursors, props.id)
  const { isPending } = useCall(client, "Echo")
  return (
    <>
      <Silent {...props} />
      <Suspended {...props} /> {useStatus(client)._tag} {events.length + members.length + Number(isPending)}
    </>
  )
}
const Silent = (props: Props) => void useView(useApp(props), Board, props.id, "cards")

/** Takes a while to render, so that a transition yields between two of these. */
const Slow = (props: Props) => {
  const { value } = useView(useApp(props), Board, props.id, "cards")
  for (const end = performance.now() + 3; performance.now() < end;);
  return <li>{labels(value)}</li>
}

const Feed = (props: Props) => {
  const onEvent = ({ value }: { value: string }) => probe.heard.push(`${props.id} ${value}`)
  const { events, isLoading, error } = useTopic(useApp(props), Lines, props.id, { last: 2, keep: 3, onEvent })
  return shown(`${props.id} ${error?._tag ?? (isLoading ? "loading" : events.map(({ value }) => value).join())}`)
}

const Pointer = (props: Props) => {
  const { set, error } = usePresence(useApp(props), Cursors, props.id, { initial: { x: 0 } })
  probe.set = set
  return error && ` ${error._tag}`
}

const Room = (props: Props) => {
  const { people, others } = usePresence(useApp(props), Cursors, props.id)
  const tabs = people.map(({ id, members }) => `${id}*${members.length}`).toSorted()
  const cursors = others.map(({ value }) => value.x).toSorted((a, b) => a - b)
  return (
    <>
      {tabs.join()} [{cursors.join()}]{!props.isHidden && <Pointer {...props} />}
    </>
  )
}

const Caller = (props: Props) => {
  const { run, isPending, value, error } = useCall(useApp(props), "Echo")
  probe.run = run
  return `${isPending ? "pending" : "idle"} ${value} ${error?._tag}`
}

const Thrower = () => {
  throw new RangeError("A sibling failed.")
}

const scenes = {
  Cards,
  Suspended,
  Editor,
  List,
  Rendered,
  Feed,
  Room,
  Caller,
  Nothing: () => "nothing",
  Remounted: (props: Props) => <Cards {...props} />,
  OnlyClient: (props: Props) => useStatus(useApp(props))._tag,
  Many: (props: Props) => Array.from({ length: 30 }, (_, index) => <Slow key={index} {...props} />),
  Failing: (props: Props) => (
    <>
      <Cards {...props} />
      <Feed {...props} />
      <Thrower />
    </>
  ),
  Written,
  Hideable: (props: Props) => (
    <React.Activity mode={props.isHidden ? "hidden" : "visible"}>
      <Suspended {...props} />
    </React.Activity>
  )
}

class Boundary extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {}
  static getDerivedStateFromError = (error: Error) => ({ error })
  override render() {
    return this.state.error ? `caught ${this.state.error.name}` : this.props.children
  }
}

export const Root = (props: Props) => {
  const Scene = scenes[props.scene] as (props: Props) => ReactNode
  return (
    <StrictMode>
      <Boundary key={props.scene === "Nothing" ? "reset" : "scene"}>
        <Suspense fallback="waiting">
          <Scene {...props} />
        </Suspense>
      </Boundary>
    </StrictMode>
  )
}
