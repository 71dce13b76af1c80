import { expect, layer } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { startRelay } from "../../../../test/support/relay.ts"
import { startServer } from "../../../../test/support/server.ts"
import { runWeft, startWeft } from "../../../../test/support/weftCommand.ts"

const Lines = Schema.Array(Schema.String)
const Pad = Actor.make(
  "Pad",
  { Set: Call.make({ input: Schema.Struct({ lines: Lines }) }) },
  { views: { lines: Lines } }
)

const PadLive = Actors.layer(Pad, {
  state: Lines,
  initial: () => [],
  on: { Set: ({ lines }, self) => self.set(lines) },
  views: {
    lines: (lines) => {
      if (lines.includes("throw")) throw new Error("The view failed.")
      return lines
    }
  }
})

const routes = [
  Route.contract("/", Contract.make("pads", { actors: [Actor.expose(Pad, [], { views: ["lines"] })] }), {
    discover: true,
    actors: { Pad: { authorize: (key) => key !== "staff" } }
  }),
  Route.contract("/plain", Contract.make("plain", {}), {})
]

const set = (key: string, ...lines: Array<string>) => Actors.ask(Pad, key).Set({ lines })
const oneLine = (text: string) => expect.stringMatching(new RegExp(`^weft: .*${text}.*\n$`))
const services = Layer.provideMerge(PadLive, [Hub.layerMemory, ActorStore.layerMemory, Logger.layer([])])

layer(services, { excludeTestServices: true })((it) => {
  it.effect("prints each value once, through reconnects and a view that throws", () =>
    Effect.gen(function* () {
      const relay = yield* startRelay((yield* startServer({ routes })).port!)
      const weft = startWeft(["watch", `127.0.0.1:${relay.port}`, "Pad", "a", "lines", "--count", "3"])
      yield* weft.printed("[]\n")
      relay.goOffline()
      yield* weft.printed("Stale: ")
      relay.goOnline()
      yield* weft.printed("Live again.")
      yield* set("a", "one\n\u001b[2J")
      yield* weft.printed("one")
      yield* set("a", "throw")
      yield* weft.printed("Watching again.")
      yield* set("a", "two")
      const stdout = '[]\n["one\\n\\u001b[2J"]\n["two"]\n'
      expect(yield* weft.ended).toEqual({ code: 0, stdout, stderr: expect.stringContaining("Reconnecting") })
    })
  )

  it.effect("ends with the reason for a revocation, as text", () =>
    Effect.gen(function* () {
      const { url } = yield* startServer({ routes })
      const weft = startWeft(["watch", url, "Pad", "b", "lines"])
      yield* weft.printed("[]\n")
      yield* Hub.revoke(Pad, "b", { reason: "Shut\u001b[2J" })
      expect(yield* weft.ended).toEqual({ code: 1, stdout: "[]\n", stderr: oneLine("Shut\\\\u001b") })
    })
  )

  it.effect.each([
    { path: "", args: ["Pad", "a", "words"], text: 'no view named "Pad.words". "weft describe"' },
    { path: "", args: ["Pad", "staff", "lines"], text: "may not use this key" },
    { path: "", args: ["Pad", "broken", "lines"], text: "ref" },
    { path: "", args: ["Pad.lines", "a", "lines"], text: "holds a dot" },
    { path: "/plain", args: ["Pad", "a", "lines"], text: "This route has no views" }
  ])("says in one line why it cannot watch $path $args", ({ path, args, text }) =>
    Effect.gen(function* () {
      const { url } = yield* startServer({ routes })
      yield* set("broken", "throw")
      expect(yield* runWeft(["watch", url + path, ...args])).toEqual({ code: 1, stdout: "", stderr: oneLine(text) })
    })
  )

  it.effect("is told by describe which views there are", () =>
    Effect.gen(function* () {
      const { stdout } = yield* runWeft(["describe", (yield* startServer({ routes })).url])
      expect(stdout).toBe("pads\n\nViews\n  Pad.lines\n    value    Array<string>\n")
    })
  )
})
