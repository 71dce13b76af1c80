// Where the operator is in the page. It is kept in the URL's fragment, so that links and the back button work.
import { useSyncExternalStore } from "react"

export type Place = { readonly tab: string } & {
  readonly [Name in "user" | "anonymous" | "topic" | "actor" | "key"]?: string | undefined
}

export const linkTo = ({ tab, ...fields }: Place): string => {
  const given = Object.entries(fields).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return given.length === 0 ? `#${tab}` : `#${tab}?${new URLSearchParams(given)}`
}

export const goTo = (place: Place): void => void (location.hash = linkTo(place))

const subscribe = (onChange: () => void) => {
  addEventListener("hashchange", onChange)
  return () => removeEventListener("hashchange", onChange)
}

export const usePlace = (): Place => {
  const [, tab, query] = /^#?([^?]*)(.*)/s.exec(useSyncExternalStore(subscribe, () => location.hash))!
  return { ...Object.fromEntries(new URLSearchParams(query)), tab }
}
