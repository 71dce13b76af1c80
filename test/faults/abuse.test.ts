// One server, with default limits and little memory, meets every abuse while a well-behaved client keeps calling.
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import type { NodeProcess } from "../support/process.ts"
import { type Abuse, frameAbuse, trickleHandshakes } from "./abuseFrames.ts"
import { MiB, standBy, startTarget, usageOf } from "./abusePeers.ts"
import { requestAbuse } from "./abuseRequests.ts"

const HEAP_MIB = 160
const RESIDENT_MIB = 400

let server: NodeProcess
let url: string

beforeAll(async () => void ({ server, url } = await startTarget(HEAP_MIB)))
afterAll(() => server.stop())

const withstand = async (abuse: Abuse): Promise<void> => {
  await standBy(url, () => abuse(url, 1))
  expect((await usageOf(url)).peakResidentBytes / MiB).toBeLessThan(RESIDENT_MIB)
}

describe("the server withstands", () => {
  // The trickle waits for a deadline, so the other cases take their turns meanwhile.
  it.concurrent("handshakes that trickle", () => withstand(trickleHandshakes))

  describe.concurrent("meanwhile", () => {
    for (const [name, abuse] of Object.entries({ ...frameAbuse, ...requestAbuse })) {
      it(name, { concurrent: false }, () => withstand(abuse))
    }
  })

  it("all of that with a short log, which holds no token", async () => {
    const kinds = [
      /HTTP 431/,
      /HTTP 403/,
      /dropped at maxRequestsPerSecond/,
      /Crash ended in a defect/,
      /authenticate failed/
    ]
    await server.stop("SIGTERM")
    const entries = server.output.split("\n").filter((line) => /^\[.*\] [A-Z]+ /.test(line) && !/Left out/.test(line))
    const others = entries.filter((entry) => !kinds.some((kind) => kind.test(entry)))
    expect(
      others.filter((entry) => !/was sent invalid params|The server (is shutting|has shut) down/.test(entry))
    ).toEqual([])
    expect(others.length).toBeLessThanOrEqual(22)
    for (const kind of kinds) {
      // Ten a minute, and on a busy machine one case may reach into a second minute.
      expect(entries.filter((entry) => kind.test(entry)).length, `${kind}`).toBeGreaterThanOrEqual(10)
      expect(entries.filter((entry) => kind.test(entry)).length, `${kind}`).toBeLessThanOrEqual(20)
    }
    expect(server.output.length).toBeLessThan(100_000)
    expect(server.output).not.toContain("secret")
  })
})
