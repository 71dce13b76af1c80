// Reads a view once, for a server's render.
import type { Actor } from "weft"
import type { ClientOptions } from "weft/client"
import { CallbackClient, readSnapshot, systemEnvironment, toPromise } from "#client"
import { dehydrate, type Dehydrated } from "./dehydrate.ts"

/** A client from a server's `clientFor`, which reads in the same process. */
interface LocalReader {
  /** Returns a view's value, narrowed for the client's user. */
  readonly snapshot: (actor: never, key: string, view: never) => Promise<Actor.Snapshot<unknown>>
}

/** How to connect for one read. */
type Remote = ClientOptions & {
  /** The contract's `version`, which a route with `minVersion` needs. */
  readonly version?: number | undefined
}

/**
 * Reads a view as one user sees it, for the `initial` option of `useView`. `from` is a client from `clientFor`, or the
 * options of a client, which then connects for this read alone. It rejects with a `ClientError`.
 */
export const loadView = async <A extends Actor.Any, View extends keyof A["views"] & string>(
  from: LocalReader | Remote,
  actor: A,
  key: string,
  view: View
): Promise<Dehydrated<Actor.View<A, View>>> => {
  const reading = "snapshot" in from ? from.snapshot(actor as never, key, view as never) : read(from, actor, key, view)
  return dehydrate(actor, key, view, (await reading) as Actor.Snapshot<Actor.View<A, View>>)
}

const read = (options: Remote, actor: Actor.Any, key: string, view: string): Promise<unknown> => {
  const client = new CallbackClient(options, systemEnvironment, { version: options.version })
  return toPromise((settle) => {
    const stopped = client.use()
    if (stopped) throw stopped
    return readSnapshot(client, actor, key, view)(settle)
  }).finally(() => client.close())
}
