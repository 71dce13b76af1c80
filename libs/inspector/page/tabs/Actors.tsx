// The tab of actors: those that are awake and those in the store, or one of them.
import { useState } from "react"
import type { Output } from "../../src/internal/contract.ts"
import { count } from "../format.ts"
import { Card, Loaded, Name, Pages, useSearch } from "../parts.tsx"
import { linkTo, type Place } from "../place.ts"
import { once, usePoll } from "../session.ts"
import { Actor } from "./Actor.tsx"
import { AwakeTable } from "./AwakeTable.tsx"

const tab = "actors"

/** A search over all types reads the store once for each, so it covers only this many. */
const SEARCHED_TYPES = 12

export const Actors = ({ place, overview }: { readonly place: Place; readonly overview: Output<"Overview"> }) => {
  const { actor, key } = place
  if (actor === undefined || key === undefined) return <List actor={actor} />
  return <Actor key={linkTo(place)} address={{ actor, key }} now={overview.now} />
}

const List = ({ actor }: { readonly actor: string | undefined }) => {
  const [box, prefix] = useSearch("Search by the start of a key")
  const polled = usePoll((calls, options) => calls.Actors({ actor, prefix }, options), [actor, prefix])
  const types = polled.value?.types ?? []
  const searched = actor !== undefined ? [actor] : prefix === "" ? [] : types.map(({ name }) => name)
  return (
    <>
      <div className="tools">
        {box}
        <nav className="chips" aria-label="Types">
          {[{ name: undefined, awake: types.reduce((sum, { awake }) => sum + awake, 0) }, ...types].map(
            ({ name, awake }) => (
              <a key={name ?? ""} href={linkTo({ tab, actor: name })} aria-current={name === actor || undefined}>
                {name ?? "All"} <span className="note">{count(awake)}</span>
              </a>
            )
          )}
        </nav>
      </div>
      <div className={actor === undefined && prefix === "" ? undefined : "beside"}>
        <div>
          <Loaded polled={polled}>
            {({ awake, hasMore }) => (
              <Card
                title="Awake on this node"
                note={`${hasMore ? `The first ${awake.length}: stuck` : "Stuck"} actors, then the longest turns`}
              >
                <AwakeTable actors={awake} empty={prefix === "" ? "No actor is awake." : "No awake actor matches."} />
              </Card>
            )}
          </Loaded>
        </div>
        {searched.length > 0 && (
          <Card title="In the store" note={searched.length > SEARCHED_TYPES && "Choose a type to search the others"}>
            {searched.slice(0, SEARCHED_TYPES).map((name) => (
              <Stored key={`${name} ${prefix}`} actor={name} prefix={prefix} />
            ))}
          </Card>
        )}
      </div>
      {searched.length === 0 && types.length > 0 && (
        <p className="note">
          Choose a type, or search, to list stored actors too, including those asleep or on other nodes.
        </p>
      )}
    </>
  )
}

const Stored = ({ actor, prefix }: { readonly actor: string; readonly prefix: string }) => {
  const [cursors, setCursors] = useState<ReadonlyArray<string>>([])
  const after = cursors.at(-1)
  const polled = usePoll((calls, options) => calls.StoredActors({ actor, prefix, after }, options), [after], once)
  return (
    <div className="stored">
      <h3>{actor}</h3>
      <Loaded polled={polled}>
        {({ keys, hasMore }) => (
          <>
            {keys.length === 0 && <p className="note">None</p>}
            <ul>
              {keys.map((key) => (
                <li key={key}>
                  <Name text={key} to={{ tab, actor, key }} />
                </li>
              ))}
            </ul>
            <Pages cursors={cursors} next={hasMore ? keys.at(-1) : undefined} onChange={setCursors} />
          </>
        )}
      </Loaded>
    </div>
  )
}
