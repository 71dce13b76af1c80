// The reference server beside ws, Bun, Socket.IO, Effect RPC and tRPC.
import { type Benchmark, type Context, figure, percent, type Table, takeTurns, times, warmUp } from "../Benchmark.ts"
import type { Crowd, Entrance } from "../load/Crowd.ts"
import { BINARY, effectRpc, raw, socketIo, TEXT, weft } from "../load/dialects.ts"
import { Exchange, type Script } from "../load/Exchange.ts"
import { Posts, type PostScript, trpcSay, weftSay } from "../load/Posts.ts"
import { type Feed, Rooms } from "../load/Rooms.ts"
import type { Tally } from "../load/Tally.ts"
import { bun, type Program, servers, withServer } from "../processes.ts"

/** Connects, and gives a function that loads the server for so many seconds. */
export type Load = (port: number, crowd: Crowd) => Promise<(seconds: number) => Promise<ReturnType<Tally["result"]>>>

const IDLE = 10_000

export const exchange =
  (entrance: Entrance, script: Script, connections: number, window: number): Load =>
  async (port, crowd) => {
    const load = new Exchange(crowd, await crowd.open(port, connections, entrance), window, () => script)
    return (seconds) => load.run(seconds)
  }

const posts =
  (script: PostScript): Load =>
  async (port, crowd) => {
    const load = new Posts(crowd, port, 100, script)
    return (seconds) => load.run(seconds)
  }

export const fanOut =
  (feed: Feed, burst: number): Load =>
  async (port, crowd) => {
    const rooms = new Rooms(crowd, feed)
    await rooms.add("lobby", [port], 1000)
    return (seconds) => rooms.run({ burst }, seconds)
  }

interface Busy {
  readonly serverBusy: number
  readonly loadBusy: number
}

/** The server had time to spare, and the generator had little. With one message in flight, both wait. */
const isLimited = ({ serverBusy, loadBusy }: Busy): boolean => serverBusy < 0.9 && loadBusy > Math.max(0.75, serverBusy)

/** One of the two always has work, so together they fill a core unless something else had the machine. */
const isDisturbed = ({ serverBusy, loadBusy }: Busy): boolean => serverBusy < 0.9 && serverBusy + loadBusy < 1.05

/** Each contender's medians, from fresh servers that take turns. */
export const race = ({ seconds, rounds, say }: Context, contenders: ReadonlyArray<readonly [Program, Load]>) =>
  takeTurns(rounds, contenders, ([program, load], round) =>
    withServer(program, async (server, crowd) => {
      const run = await load(server.port, crowd)
      await run(warmUp(seconds))
      const result = await server.time(() => run(seconds))
      say(
        `round ${round}, ${program.label}: ${figure(result.perSecond)} a second, ${figure(result.cpuMicros)} µs of CPU ` +
          `each; server ${percent(result.serverBusy)} busy, generator ${percent(result.loadBusy)}` +
          (isLimited(result)
            ? ", LIMITED BY THE GENERATOR"
            : isDisturbed(result)
              ? ", DISTURBED? Both had time to spare"
              : "")
      )
      return result
    })
  )

/** A rate that the generator held down says little of the server, so then the servers' CPU times are compared. */
export const compare = <Result extends Busy & Record<"perSecond" | "cpuMicros", number>>(own: Result, peer: Result) =>
  isLimited(own) || isLimited(peer)
    ? ["µs of CPU a message", figure(own.cpuMicros), figure(peer.cpuMicros), times(peer.cpuMicros / own.cpuMicros)]
    : ["Messages a second", figure(own.perSecond), figure(peer.perSecond), times(own.perSecond / peer.perSecond)]

const ratios = (rows: Table["rows"]): Table => ({
  id: "ratios",
  head: ["Workload", "Peer", "Compared by", "weft", "The peer", "weft's lead"],
  rows
})

/** Leaves Bun out, with a message, if it is not installed. */
const installed = <A>({ say }: Context, contenders: ReadonlyArray<readonly [Program, A]>) => {
  const present = contenders.filter(([program]) => bun !== undefined || !program.needsBun)
  if (present.length < contenders.length) say("Bun is skipped. To measure it too, run: npm install --no-save bun")
  return present
}

const rate = (name: string, about: string, ...all: Array<readonly [Program, Load]>): Benchmark => ({
  name,
  group: "peers",
  about,
  sockets: 1001,
  run: async (context) => {
    const contenders = installed(context, all)
    const results = await race(context, contenders)
    const [own, ...peers] = results
    const runs = results.map((result, index) => [
      `\`${name}\``,
      contenders[index][0].label,
      ...[result.perSecond, result.cpuMicros, result.p50Micros / 1000, result.p99Micros / 1000].map(figure),
      percent(result.serverBusy),
      percent(result.loadBusy) + (isLimited(result) ? ", the limit" : "")
    ])
    const head = ["Workload", "Server", "A second", "µs of CPU", "p50 ms", "p99 ms", "Server busy", "Generator busy"]
    return [
      ratios(peers.map((peer, index) => [`\`${name}\``, contenders[index + 1][0].label, ...compare(own, peer)])),
      { id: "runs", head, rows: runs }
    ]
  }
})

const idle = (name: string, about: string, ...all: Array<readonly [Program, Entrance]>): Benchmark => ({
  name,
  group: "peers",
  about,
  sockets: IDLE,
  run: async (context) => {
    const { say } = context
    const contenders = installed(context, all)
    const [own, ...peers] = await takeTurns(1, contenders, ([program, entrance]) =>
      withServer(program, async (server, crowd) => {
        const { residentBytes, heapBytes } = await server.weigh(IDLE, () => crowd.open(server.port, IDLE, entrance))
        say(`${program.label}: ${figure(residentBytes)} bytes resident, ${figure(heapBytes)} of heap`)
        return { residentBytes }
      })
    )
    const rows = peers.map(({ residentBytes }, index) => [
      `\`${name}\``,
      contenders[index + 1][0].label,
      "Bytes a connection",
      figure(own.residentBytes),
      figure(residentBytes),
      times(residentBytes / own.residentBytes)
    ])
    return [ratios(rows)]
  }
})

const onRawServers = <A>(load: A) => [servers.weft, servers.ws, servers.bun].map((server) => [server, load] as const)

const capped = (program: Program): Program => ({ ...program, env: { NODE_OPTIONS: "--max-semi-space-size=16" } })

const echo = (connections: number, size: number, window: number, kind = BINARY) =>
  onRawServers(exchange(raw.entrance, raw.echo(size, kind), connections, window))

const call = (window: number) =>
  [
    [servers.weft, exchange(weft.entrance, weft.say, 100, window)],
    [servers.socketIo, exchange(socketIo.entrance, socketIo.say, 100, window)],
    [servers.effectRpc, exchange(effectRpc.entrance, effectRpc.say, 100, window)]
  ] as const

const topic = (burst: number) =>
  [
    [servers.weft, fanOut(weft.feed, burst)],
    [servers.socketIo, fanOut(socketIo.feed, burst)]
  ] as const

export const peers: ReadonlyArray<Benchmark> = [
  rate("echo", "64 bytes back and forth on 100 connections", ...echo(100, 64, 1)),
  rate("echo-single", "The same on one connection", ...echo(1, 64, 1)),
  rate("echo-pipelined", "64 bytes of text on 100 connections, 32 in flight on each", ...echo(100, 64, 32, TEXT)),
  rate("echo-16k", "16 KiB back and forth on 100 connections", ...echo(100, 16_384, 1)),
  rate("fanout", "128 bytes broadcast to 1,000 connections", ...onRawServers(fanOut(raw.feed(128), 1))),
  rate("fanout-burst", "The same in bursts of 32", ...onRawServers(fanOut(raw.feed(128), 32))),
  rate("call", "A typed call on 100 connections", ...call(1)),
  rate("call-pipelined", "The same with 32 in flight on each", ...call(32).slice(0, 2)),
  rate(
    "call-http",
    "A typed call as a POST, on 100 connections",
    [servers.weft, posts(weftSay)],
    [servers.trpc, posts(trpcSay)]
  ),
  rate("topic", "A typed event to 1,000 subscribers", ...topic(1)),
  rate("topic-burst", "The same in bursts of 32", ...topic(32)),
  idle("idle", "The memory of 10,000 silent connections", ...onRawServers(raw.entrance)),
  idle(
    "idle-capped",
    "The same, with V8's young generation capped for both",
    [capped(servers.weft), raw.entrance],
    [capped(servers.ws), raw.entrance]
  ),
  idle(
    "idle-subscribed",
    "10,000 silent connections, each subscribed to a topic",
    [servers.weft, weft.feed.subscriber("lobby")],
    [servers.socketIo, socketIo.feed.subscriber("lobby")]
  )
]
