// Abuse of a contract route. Each case throws unless it is refused, or served within bounds.
import assert from "node:assert/strict"
import { type Abuse, compressing, deflated } from "./abuseFrames.ts"
import { frame, offend, repeated, type Reply, request, times, untilUsage, usageOf } from "./abusePeers.ts"

/** How many replies had each outcome: "ok", the name of a limit, or an error's code. */
const tally = (replies: ReadonlyArray<Reply>): Record<string, number> => {
  const counts: Record<string, number> = {}
  for (const { error } of replies) {
    const outcome = error?.data?.limit ?? error?.code ?? "ok"
    counts[outcome] = (counts[outcome] ?? 0) + 1
  }
  return counts
}

const line = { room: "", text: "", sentAt: 0, tags: [] }
const echo = (id: number): string => request(id, "Echo", line)
const withTags = (id: number, tags: string): string => echo(id).replace("[]", `[${tags}]`)

/** Small on the wire, so that the server has all of them to parse at once. */
const refusesCompressed =
  (text: string, count: number, check: (reply: Reply) => void): Abuse =>
  (url, scale) => {
    const messages = repeated(frame(0xc1, deflated(text).subarray(0, -4)), count * scale)
    return offend(
      `${url}/typed`,
      1,
      async (peer) => {
        void peer.write(messages)
        for (const reply of await peer.replies(count * scale)) check(reply)
      },
      compressing
    )
  }

export const requestAbuse: Record<string, Abuse> = {
  "deep JSON": (url, scale) =>
    refusesCompressed(withTags(1, "[".repeat(500_000) + "]".repeat(500_000)), 2, ({ error }) =>
      assert.match(error!.message, /maxJsonDepth/)
    )(url, scale),

  "a million Schema violations": (url, scale) =>
    refusesCompressed(withTags(1, "0,".repeat(499_999) + "0"), 2, ({ error }) => {
      assert.equal(error?.code, -32602)
      assert.deepEqual(error.data?.issues, [{ path: ["tags", 0], message: "Expected string" }])
    })(url, scale),

  "wide JSON that waits behind a slow call": (url, scale) => {
    const tags = "{},".repeat(333_000) + "{}"
    return offend(`${url}/typed`, 2 * scale, async (peer) => {
      void peer.send([request(0, "Hang"), ...times(6, (id) => withTags(id + 1, tags))])
      assert.deepEqual(tally(await peer.replies(2)), { maxPendingBytes: 2 })
    })
  },

  "batches of invalid requests, from a peer that reads late": (url, scale) =>
    offend(`${url}/typed`, scale, async (peer) => {
      peer.ws.pause()
      const batch = (length: number): string => JSON.stringify(times(length, () => 0))
      void peer.send([batch(100_000), ...times(500, () => batch(256))])
      await usageOf(url)
      const [oversize, ...rest] = await peer.replies(501, (text) => text.match(/-32\d+/g)!)
      assert.deepEqual(oversize, ["-32005"])
      assert.deepEqual(new Set(rest.map((codes) => `${codes.length} of ${codes[0]}`)), new Set(["256 of -32600"]))
    }),

  "messages that are not JSON": (url, scale) =>
    offend(`${url}/typed`, 1, async (peer) => {
      const count = 10_000 * scale
      void peer.write(repeated(frame(0x81, "{"), count))
      assert.deepEqual(tally(await peer.replies(count)), { "-32700": count })
    }),

  "notifications far above the rate": (url, scale) =>
    offend(`${url}/typed`, 1, async (peer) => {
      void peer.write(repeated(frame(0x81, request(undefined, "Echo", line)), 30_000 * scale))
      // A cancel does not count against the rate, so it is always answered.
      assert.deepEqual(tally(await peer.ask([request(1, "rpc.cancel", { id: 0 })])), { ok: 1 })
    }),

  "calls that crash": (url, scale) =>
    offend(`${url}/typed`, 2 * scale, async (peer) => {
      assert.deepEqual(tally(await peer.ask(times(1000, (id) => request(id, "Crash")))), { "-32603": 1000 })
    }),

  "tokens that fail": async (url, scale) => {
    const before = await usageOf(url)
    const hellos = times(1000, (id) => request(id, "rpc.hello", { token: `${id % 2 ? "outage" : "guess"}-secret` }))
    const counts = tally((await offend(`${url}/private`, 4 * scale, (peer) => peer.ask(hellos))).flat())
    const checked = (await usageOf(url)).tokensChecked - before.tokensChecked
    assert.equal(counts[-32001] + counts[-32006], checked)
    // Ten at once, and one for each of the ten seconds that a connection has to sign in.
    assert.ok(checked <= 4 * scale * 20, `${checked} tokens were checked.`)
    assert.equal(counts.maxFailedSignIns, 4 * scale * 1000 - checked)
  },

  "large replies to a peer that reads nothing": (url, scale) => {
    let release: Promise<unknown> | undefined
    return offend(`${url}/typed`, scale, async (peer) => {
      peer.ws.pause()
      void peer.send(times(256, (id) => request(id, "Large")))
      await (release ??= (async () => {
        await untilUsage(url, ({ largeCallsWaiting }) => largeCallsWaiting === 256 * scale)
        await offend(`${url}/typed`, 1, (other) => other.ask([request(1, "Release")]))
        await untilUsage(url, ({ largeResults }) => largeResults === 256 * scale)
      })())
      const counts = tally(await peer.replies(256, (text) => (text.length > 1000 ? {} : JSON.parse(text))))
      assert.ok(counts.ok >= 32 && counts.ok <= 64, `${counts.ok} replies were kept.`)
      assert.equal(counts[-32007], 256 - counts.ok)
    })
  },

  "churn of connections": async (url, scale) => {
    const key = { topic: "lines", key: "busy" }
    const visit = [request(1, "rpc.subscribe", key), request(2, "rpc.track", { ...key, value: { name: "guest" } })]
    for (let round = 0; round < 20 * scale; round++) {
      await offend(`${url}/typed`, 20, (peer) => {
        void peer.send([...visit, request(3, "Hang")])
        return peer.replies(2)
      })
    }
    await untilUsage(url, ({ hangingCalls }) => hangingCalls === 0)
    const [[{ result }]] = await offend(`${url}/typed`, 1, (peer) => peer.ask(visit.slice(0, 1)))
    assert.deepEqual((result as { members: unknown }).members, [])
  },

  "churn of subscriptions": async (url, scale) => {
    for (let round = 0; round < 2 * scale; round++) {
      const about = (method: string, id: number): string =>
        request(id, method, { topic: "lines", key: `${round}-${id}` })
      await offend(`${url}/typed`, 1, async (peer) => {
        const passing = times(1600, (id) => about(id % 2 ? "rpc.unsubscribe" : "rpc.subscribe", id - (id % 2)))
        assert.deepEqual(tally(await peer.ask(passing)), { ok: 1600 })
        const kept = await peer.ask(times(400, (id) => about("rpc.subscribe", 1600 + id)))
        assert.deepEqual(tally(kept), { ok: 256, maxSubscriptions: 144 })
      })
    }
  },

  "churn of actor keys": async (url, scale) => {
    for (let round = 0; round < 2 * scale; round++) {
      const add = (id: number): string => request(id, "Counter.Add", { key: `${round}-${id}`, input: { n: 1 } })
      await offend(`${url}/typed`, 1, async (peer) => {
        for (let from = 0; from < 2000; from += 250) {
          assert.deepEqual(tally(await peer.ask(times(250, (id) => add(from + id)))), { ok: 250 })
        }
      })
    }
  }
}
