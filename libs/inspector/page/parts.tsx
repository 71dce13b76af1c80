// The small parts that several tabs use.
import { type ReactNode, useEffect, useState } from "react"
import { count } from "./format.ts"
import { linkTo, type Place } from "./place.ts"
import type { Polled } from "./session.ts"

// Control characters other than a newline, and the marks that change the direction of text.
const INVISIBLE = /[^\P{Cc}\n]|[\u202a-\u202e\u2066-\u2069]/gu

/** Spells out the characters that would hide or reorder a user's text, with JSON's escapes. */
export const visible = (text: string): string =>
  text.replace(INVISIBLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`)

/** A key, an id or a name that a user chose. With `to` it is a link. */
export const Name = ({ text, to }: { readonly text: string; readonly to?: Place | undefined }) => {
  const name = text === "" ? <i>(empty)</i> : <bdi className="name">{visible(text).replaceAll("\n", "\\n")}</bdi>
  return to === undefined ? name : <a href={linkTo(to)}>{name}</a>
}

export const Json = ({ text }: { readonly text: string }) => <code className="json">{visible(text)}</code>

/** A count, which is faint if it is zero. */
export const Count = ({ value, isBad = false }: { readonly value: number; readonly isBad?: boolean }) => (
  <span className={value === 0 ? "note" : isBad ? "alarming" : undefined}>{count(value)}</span>
)

export const Badge = (props: { readonly tone?: "bad" | "busy" | undefined; readonly children: ReactNode }) => (
  <span className={`badge ${props.tone ?? ""}`}>{props.children}</span>
)

export const Card = (props: {
  readonly title: ReactNode
  readonly note?: ReactNode
  readonly tone?: "bad" | undefined
  readonly children: ReactNode
}) => (
  <section className={`card ${props.tone ?? ""}`}>
    <header>
      <h2>{props.title}</h2>
      {props.note && <p className="note">{props.note}</p>}
    </header>
    {props.children}
  </section>
)

export const Problem = ({ text }: { readonly text: string | undefined }) =>
  text !== undefined && (
    <p className="problem" role="alert">
      {visible(text)}
    </p>
  )

/** Shows a polled value once there is one, below the error of the latest attempt. */
export const Loaded = <A,>({ polled, children }: { polled: Polled<A>; children: (value: A) => ReactNode }) => (
  <>
    <Problem text={polled.error} />
    {polled.value !== undefined ? children(polled.value) : !polled.error && <p className="empty">Loading…</p>}
  </>
)

/** A heading and the cell that goes below it. A `number` is aligned to the right, and a `wide` one never shares a line. */
export type Column<Row> = readonly [heading: string, cell: (row: Row) => ReactNode, kind?: "number" | "wide"]

/** On a narrow screen each row becomes a block, in which a cell shows its own heading. */
export const Table = <Row,>(props: {
  readonly rows: ReadonlyArray<Row>
  readonly columns: ReadonlyArray<Column<Row>>
  readonly idOf: (row: Row, index: number) => string | number | null
  readonly empty: string
}) =>
  props.rows.length === 0 ? (
    <p className="empty">{props.empty}</p>
  ) : (
    <table>
      <thead>
        <tr>
          {props.columns.map(([heading, , kind]) => (
            <th key={heading} scope="col" className={kind}>
              {heading}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {props.rows.map((row, index) => (
          <tr key={JSON.stringify(props.idOf(row, index))}>
            {props.columns.map(([heading, cell, kind]) => (
              <td key={heading} data-heading={heading} className={kind}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  )

/** A number beside a bar that shows its share of the largest in its column. */
export const Share = (props: { readonly value: number; readonly of: number; readonly children: ReactNode }) => (
  <span className="share">
    {props.children}
    <span aria-hidden>
      <span style={{ width: `${(props.value / (props.of || 1)) * 100}%` }} />
    </span>
  </span>
)

/** A row of labelled figures. */
export const Facts = ({ facts }: { readonly facts: ReadonlyArray<readonly [label: string, value: ReactNode]> }) => (
  <dl className="facts">
    {facts.map(([label, value]) => (
      <div key={label}>
        <dt>{label}</dt>
        <dd>{value}</dd>
      </div>
    ))}
  </dl>
)

/** Returns a search box, and its text as of the last pause in typing. */
export const useSearch = (label: string): readonly [box: ReactNode, text: string] => {
  const [typed, setTyped] = useState("")
  const [text, setText] = useState("")
  useEffect(() => {
    const timer = setTimeout(() => setText(typed), 200)
    return () => clearTimeout(timer)
  }, [typed])
  const box = (
    <input
      type="search"
      aria-label={label}
      aria-keyshortcuts="/"
      placeholder={label}
      spellCheck={false}
      autoCapitalize="none"
      onChange={({ target }) => setTyped(target.value)}
    />
  )
  return [box, text]
}

/** The heading of a page about one thing, with a link back to its list. */
export const Trail = (props: { readonly back: Place; readonly list: string; readonly children: ReactNode }) => (
  <div className="trail">
    <a href={linkTo(props.back)}>← {props.list}</a>
    <h1>{props.children}</h1>
  </div>
)

/** Says how much of a list is shown, if not all. */
export const shownOf = (shown: number, all: number): string | undefined =>
  shown < all ? `The first ${shown} of ${count(all)}` : undefined

/** Buttons that page through a list. `cursors` has the start of each page after the first, up to the one shown. */
export const Pages = (props: {
  readonly cursors: ReadonlyArray<string>
  readonly next: string | undefined
  readonly onChange: (cursors: ReadonlyArray<string>) => void
}) => {
  const { cursors, next, onChange } = props
  return (
    (cursors.length > 0 || next !== undefined) && (
      <div className="buttons pages">
        <button disabled={cursors.length === 0} onClick={() => onChange(cursors.slice(0, -1))}>
          Previous
        </button>
        <button disabled={next === undefined} onClick={() => onChange([...cursors, next!])}>
          Next
        </button>
      </div>
    )
  )
}
