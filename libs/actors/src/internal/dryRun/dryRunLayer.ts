// Builds a program's layers without letting their actors near the store, and then checks the store against them.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Hub } from "weft/hub"
import { checkLimit, IsReadOnly } from "#runtime"
import type { StoreError } from "../../errors.ts"
import { openMemoryStore } from "../store/MemoryStore.ts"
import { ActorStore, StoreKey } from "../store/Store.ts"
import { CurrentDryRun, type DryRun } from "./DryRun.ts"
import type { DryRunProblem, DryRunReport } from "./Report.ts"
import { StoreCheck } from "./StoreCheck.ts"

export const dryRunLayer = <A, E, R>(
  layer: Layer.Layer<A, E, R>,
  maxProblems: number
): Effect.Effect<DryRunReport, E | StoreError, R> =>
  Effect.gen(function* () {
    checkLimit("maxProblems", maxProblems, 0)
    // Fresh layers are built again, even if the running program has built them.
    const hub = yield* Layer.build(Layer.fresh(Hub.layerMemory))
    const scratch = Context.add(hub, ActorStore, { [StoreKey]: yield* openMemoryStore(Infinity) })
    const dryRun: DryRun = { types: new Map(), scratch }
    yield* Effect.provideService(Layer.build(Layer.fresh(layer)), CurrentDryRun, dryRun)
    if (dryRun.types.size === 0)
      throw new TypeError("The dry run has nothing to check. Give it a layer made with Actors.layer or Jobs.layer.")

    const problems: Array<DryRunProblem> = []
    let problemCount = 0
    let actors = 0
    for (const [store, types] of dryRun.types) {
      const check = new StoreCheck(store, types, (problem) => {
        if (problemCount++ < maxProblems) problems.push(problem)
      })
      yield* check.run()
      actors += check.actors
    }
    return { actors, problemCount, problems }
  }).pipe(Effect.scoped, Effect.provideService(IsReadOnly, true)) as Effect.Effect<DryRunReport, E | StoreError, R>
