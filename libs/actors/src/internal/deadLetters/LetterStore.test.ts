// The count of dead letters, which the gauge shows and the limits use.
import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { StoreError } from "weft/actors"
import { withDeploys } from "../../../../../test/support/deployWorld.ts"
import type { StoredLetter } from "./DeadLetter.ts"
import { letterId, LetterStore } from "./LetterStore.ts"

it.effect(
  "counts a letter only if its write succeeds, and only once",
  withDeploys(function* ({ connect }) {
    const { store } = connect()
    const letters = new LetterStore(store)
    const put = letters.put(letterId("Inbox", [], null), { actor: "Inbox" } as StoredLetter, { count: 1, bytes: 1 }, 1)
    const { commit } = store
    const faults = [Effect.fail(new StoreError({ reason: "unavailable", message: "lost" })), Effect.succeed(false)]
    store.commit = (address, change) => faults.shift() ?? commit(address, change)

    yield* Effect.flip(put)
    assert.strictEqual(letters.countOf("Inbox"), 0)
    // Its first write meets a conflict.
    assert.isTrue(yield* put)
    assert.strictEqual(letters.countOf("Inbox"), 1)
  })
)
