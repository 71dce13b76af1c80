// Keeps what several components share, such as a view's store, open for as long as any of them uses it. React may
// discard a render without saying so, and so whatever no component has retained closes after a while.

/** How long something is kept for a render that has not committed yet. */
export const UNCOMMITTED_MILLIS = 10_000

/**
 * How long a watch outlasts its last component, so that StrictMode or a change of route does not repeat it. What has
 * failed is kept this long too, so that React can show the failure before a later render tries again.
 */
export const LINGER_MILLIS = 1000

interface Closable {
  readonly close: () => void
}

/** A value with a count of the components that use it. */
export interface Shared<A> {
  readonly value: A
  /** Keeps it open until `lingerMillis` after the returned function is called, and longer if others retain it. */
  readonly retain: (lingerMillis: number) => () => void
  /** Sets it to close after `millis`, in place of any earlier deadline. Does nothing while it is retained. */
  readonly keepFor: (millis: number) => void
}

const owners = new WeakMap<object, Map<string, Shared<Closable>>>()

/** Returns what `owner` holds under `id`, if anything. It changes nothing, so a server's render may call it. */
export const findShared = <A extends Closable>(owner: object, id: string): Shared<A> | undefined =>
  owners.get(owner)?.get(id) as Shared<A> | undefined

/** Returns what `owner` holds under `id`, and makes it if there is nothing. */
export const share = <A extends Closable>(owner: object, id: string, make: () => A): Shared<A> => {
  const found = findShared<A>(owner, id)
  if (found) return found
  const held = owners.get(owner) ?? new Map<string, Shared<Closable>>()
  const value = make()
  let users = 0
  let timer: ReturnType<typeof setTimeout> | undefined
  const close = (): void => {
    held.delete(id)
    value.close()
  }
  const keepFor = (millis: number): void => {
    clearTimeout(timer)
    if (users === 0) timer = setTimeout(close, millis)
  }
  const retain = (lingerMillis: number) => {
    users++
    clearTimeout(timer)
    return () => {
      users--
      keepFor(lingerMillis)
    }
  }
  const shared = { value, retain, keepFor }
  owners.set(owner, held.set(id, shared))
  keepFor(UNCOMMITTED_MILLIS)
  return shared
}
