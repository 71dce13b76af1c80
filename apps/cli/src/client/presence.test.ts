import { expect, layer } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { Hub } from "weft/hub"
import { canvasRoute } from "../../../../test/support/cursors.ts"
import { startServer } from "../../../../test/support/server.ts"
import { runWeft, startWeft } from "../../../../test/support/weftCommand.ts"

layer(Hub.layerMemory, { excludeTestServices: true })((it) => {
  it.effect("describes a topic with presence alone, and shows its members with their users", () =>
    Effect.gen(function* () {
      const { url } = yield* startServer({ routes: [canvasRoute(true)] })
      const { stdout } = yield* runWeft(["describe", url, "--token", "ann"])
      expect(stdout.split("\n").slice(2)).toEqual([
        "Topics",
        "  cursors",
        "    presence { x: integer, name: string }",
        "    track    { x: integer }",
        ""
      ])
      const subscriber = startWeft(["subscribe", url, "cursors", "a", "--token", "ann", "--presence", '{"x":1}'])
      yield* subscriber.printed('Present: [{"userId":"ann","value":{"x":1,"name":"ANN"}}]')
    })
  )
})
