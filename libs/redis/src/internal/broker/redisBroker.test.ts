import { Effect } from "effect"
import { beforeEach } from "vitest"
import { brokerSuite } from "../../../../../test/support/brokerSuite.ts"
import { sharedRedis } from "../../../../../test/support/redis.ts"
import { makeRedisBroker } from "./redisBroker.ts"

const shared = sharedRedis()
let url = ""
beforeEach(async (context) => void (url = (await shared(context)).url()))

brokerSuite(
  "the Redis broker",
  Effect.suspend(() => makeRedisBroker({ url })),
  { shared: true }
)
