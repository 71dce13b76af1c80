// A user of the many-node fault tests: a typed client that may land on any node, and what it has seen of topics.
import { onTestFinished, vi } from "vitest"
import { PromiseClient } from "weft/client"
import { Socket } from "weft/socket"
import type { Item } from "./checks.ts"
import { Spread, type Step } from "./nodesContract.ts"

/** The deadline is there only to show which assertion never held. */
export const eventually = <A>(assertions: () => A) => vi.waitFor(assertions, { interval: 100, timeout: 120_000 })

/** `urls` has the nodes that take connections, by name. Each attempt goes to the next of them. */
export const makeUser = (urls: ReadonlyMap<string, string>, index: number) => {
  let attempts = index
  const seen = { node: "", members: [] as Array<string>, feed: [] as Array<Item<string>> }
  const url = () => {
    const [node, address] = Array.from(urls)[attempts++ % urls.size]
    seen.node = node
    return address
  }
  const client = PromiseClient.make(Spread, {
    url,
    transport: Socket.transport(),
    // How long a fault lasts depends on the machine, so a call's deadline must not decide a test.
    callTimeout: "2 minutes",
    // Half of the users go on messaging actors while a publish of theirs waits for the hub.
    waitForCalls: index % 2 === 0
  })
  onTestFinished(() => client.close())
  return Object.assign(seen, { index, client, steps: new Map<string, Array<Item<typeof Step.Type>>>() })
}

export type User = ReturnType<typeof makeUser>
