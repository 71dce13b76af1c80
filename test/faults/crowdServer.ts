// The server that meets the crowds. Every limit has its default.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { FramedServer, Route, Server } from "weft/server"
import { peakResidentBytes } from "../support/process.ts"
import { Crowded, type CrowdUsage, Note, Report, Rooms } from "./crowdContract.ts"

let alarmsFired = 0
let framedPort = 0

// `repeat` alone would make a rope, which takes almost no memory.
const textOf = (bytes: number): string => Buffer.alloc(bytes, "x").toString("latin1")

const cpuMillis = (): number => {
  const { user, system } = process.threadCpuUsage()
  return (user + system) / 1000
}

const large = textOf(1_000_000)

const spin = (millis: number): void => {
  for (const end = cpuMillis() + millis; cpuMillis() < end;);
}

const typed = Route.contract("/typed", Crowded, {
  compression: true,
  http: true,
  calls: {
    CpuTime: () => Effect.sync(cpuMillis),
    Echo: ({ text }) => Effect.succeed(text),
    Length: ({ text }) => Effect.succeed(text.length),
    Wait: ({ millis }) => Effect.sleep(millis),
    Large: ({ bytes }) => Effect.succeed(textOf(bytes)),
    LargeAt: ({ at }) => Effect.as(Effect.sleep(at - Date.now()), large),
    Spin: ({ millis }) => Effect.sync(() => spin(millis)),
    Count: ({ to }) => Stream.range(1, to),
    Publish: ({ key, bytes }) => Effect.asVoid(Hub.publish(Rooms, key, textOf(bytes)))
  },
  topics: { rooms: "public" },
  actors: { Note: "public" },
  jobs: { Report: "public" }
})

const routes = [
  Route.raw("/", { compression: true, handler: ({ messages, send }) => Stream.runForEach(messages, send) }),
  Route.raw("/slow", {
    compression: true,
    handler: ({ messages }) => Stream.runForEach(messages, () => Effect.sleep("1 second"))
  }),
  typed
]

const NoteLive = Actors.layer(Note, {
  state: Schema.String,
  initial: () => "",
  views: { text: (state) => state },
  on: {
    Fill: ({ bytes }, self) => self.set(textOf(bytes)),
    Wait: ({ millis }) => Effect.sleep(millis),
    Remind: ({ at }, self) => self.setAlarm("remind", new Date(at)).Ring(),
    Ring: (_, self) =>
      Effect.tap(Effect.andThen(Effect.sleep(50), self.set("rung")), () => Effect.sync(() => alarmsFired++))
  }
})

const ReportLive = Jobs.layer(Report, {
  // A whole crowd has one address, which counts as one user.
  maxRunningPerUser: Infinity,
  run: ({ items }, job) =>
    Effect.andThen(
      Stream.runForEach(Stream.range(1, items), () => job.emit(textOf(1000))),
      Effect.never
    )
})

const usage = (): CrowdUsage => ({
  peakResidentBytes: peakResidentBytes(),
  heapBytes: process.memoryUsage().heapUsed,
  framedPort,
  alarmsFired
})

Server.make({ port: 0, routes, operations: true, http: (_, response) => response.end(JSON.stringify(usage())) }).pipe(
  Effect.tap(() => Effect.map(FramedServer.make({ port: 0, route: typed }), ({ port }) => (framedPort = port))),
  Effect.flatMap(({ url }) => Console.log(`Listening on ${url}`)),
  Effect.andThen(Effect.never),
  Effect.scoped,
  Effect.provide(Layer.provideMerge(Layer.merge(NoteLive, ReportLive), [Hub.layerMemory, ActorStore.layerMemory])),
  NodeRuntime.runMain
)
