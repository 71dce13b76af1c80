// Sets a crowd on a fresh server with a given heap, while a well-behaved client keeps calling. The server, the crowd
// and that client each have a process, so that the work of one is not counted as another's.
import { existsSync, readFileSync } from "node:fs"
import { setTimeout } from "node:timers/promises"
import { PromiseClient } from "weft/client"
import { NodeProcess } from "../support/process.ts"
import { MiB, startTarget } from "./abusePeers.ts"
import { Crowded } from "./crowdContract.ts"
import { type Crowd, crowdUsage, type Tally } from "./crowdPeers.ts"
import { crowdsOfCpu } from "./crowdsOfCpu.ts"
import { crowdsOfMemory } from "./crowdsOfMemory.ts"

export const crowds: Record<string, Crowd> = { ...crowdsOfMemory, ...crowdsOfCpu }

export interface CrowdResult {
  readonly tally: Tally
  /** The most CPU time that the server's main thread used while one call of the well-behaved client waited. */
  readonly longestWaitMillis: number
  readonly peakResidentMiB: number
  /** What the server printed. */
  readonly log: string
  readonly metrics: string
}

/** Throws if the server ends, if the crowd gets a wrong answer, or if the well-behaved client is refused or cut off. */
export const meetCrowd = async (name: string, heapMiB: number, scale: number): Promise<CrowdResult> => {
  const { server, url } = await startTarget(heapMiB, "test/faults/crowdServer.ts")
  const bystander = PromiseClient.make(Crowded, { url: `${url}/typed`, callTimeout: "100 seconds" })
  let crowd: NodeProcess | undefined
  try {
    let answeredAt = await bystander.calls.CpuTime()
    const { connectionId } = bystander
    const serverEnded = server.exited.then(() => Promise.reject(new Error("The server ended.")))
    serverEnded.catch(() => {})
    crowd = new NodeProcess([import.meta.filename, name, url, `${scale}`])
    let longestWaitMillis = 0
    while (crowd.running) {
      const answer = bystander.calls.CpuTime()
      // The wait starts once the call has been written, which takes a turn of the event loop.
      await setTimeout(0)
      const sentAt = cpuMillisOf(server.pid) ?? answeredAt
      answeredAt = await Promise.race([answer, serverEnded])
      longestWaitMillis = Math.max(longestWaitMillis, answeredAt - sentAt)
      await setTimeout(5)
    }
    if ((await crowd.exited) !== 0) throw new Error(`The crowd failed:\n${crowd.output}`)
    if (bystander.connectionId !== connectionId) throw new Error("The well-behaved client lost its connection.")
    const peakResidentMiB = (await crowdUsage(url)).peakResidentBytes / MiB
    const metrics = await (await fetch(`${url.replace("ws", "http")}/metrics`)).text()
    return { tally: JSON.parse(crowd.stdout), longestWaitMillis, peakResidentMiB, log: server.output, metrics }
  } catch (cause) {
    throw new Error(`"${name}" failed. The server's last output:\n${server.output.slice(-3000)}`, { cause })
  } finally {
    bystander.close()
    await Promise.all([server.stop(), crowd?.stop()])
  }
}

/** The CPU time of another process's main thread. Only Linux tells. Elsewhere a wait counts from the last answer. */
const cpuMillisOf = (pid: number): number | undefined => {
  const path = `/proc/${pid}/schedstat`
  return existsSync(path) ? Number.parseInt(readFileSync(path, "utf8")) / 1e6 || undefined : undefined
}

if (import.meta.main) {
  const [name, url, scale] = process.argv.slice(2)
  console.log(JSON.stringify(await crowds[name](url, Number(scale))))
  process.exit()
}
