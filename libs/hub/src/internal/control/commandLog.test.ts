import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import type { Broker } from "weft/hub"
import { listUser } from "#hub"
import { makeHub } from "../../../../../test/support/attachments.ts"
import { settle } from "../../../../../test/support/memoryLink.ts"
import { makeMemoryBroker } from "../memory/memoryBroker.ts"

it.effect.each([
  { fault: "lost", heard: [1, 2] },
  { fault: "repeated", heard: [0, 0, 1, 0, 2] },
  { fault: "late", heard: [1, 0, 2] }
])("another node carries out each command once and in order, though an announcement is $fault", ({ heard }) =>
  Effect.gen(function* () {
    const broker = yield* makeMemoryBroker()
    const announcements: Array<() => void> = []
    const watch: Broker.Broker["Service"]["watch"] = (log, listener) =>
      broker.watch(log, {
        receive: (event) => void announcements.push(() => listener.receive(event)),
        check: () => listener.check()
      })
    const [sender, other] = [yield* makeHub(broker, {}), yield* makeHub({ ...broker, watch }, {})]
    for (const reason of ["a", "b", "c"]) yield* sender.disconnect("ann", { reason })
    const obeyed: Array<string> = []
    // The user comes back at once, so that every command finds a connection.
    const connect = (): void => void listUser(other, "ann", (reason) => (obeyed.push(reason), connect()))
    connect()
    for (const index of heard) {
      announcements[index]()
      yield* settle
    }
    expect(obeyed).toEqual(["a", "b", "c"])
  })
)
