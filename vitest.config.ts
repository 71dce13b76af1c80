import { existsSync } from "node:fs"
import { join, relative } from "node:path"
import { defaultExclude, defineConfig } from "vitest/config"
import { BaseSequencer, type TestSpecification } from "vitest/node"

// Tests import weft by its own name, and this condition sends them to the source.
const conditions = ["weft-source", "node"]

const root = import.meta.dirname
const quickImports = new URL("test/support/quickImports.js", import.meta.url).href
const TESTS = "{libs,apps,test}/**/*.test.ts"
// These mostly wait for servers to fail and recover, which takes minutes, so `npm test` leaves them out.
const SLOW = "{libs,apps,test}/**/*.slow.test.ts"
// These need the npm registry and whole installs, so each has a command of its own.
const PACKAGE = "test/package/package.test.ts"
const NEXT = "test/package/next.test.ts"

// These start first, so that none runs alone at the end. Those that mostly wait alternate with those that mostly work.
const LONG = [
  "test/faults/abuse.test.ts",
  "test/faults/crowds.test.ts",
  "test/faults/crash.test.ts",
  "test/faults/views.test.ts",
  "apps/chat/src/nodes.test.ts",
  "apps/board/src/main.test.ts",
  "test/docs/docs.test.ts",
  "test/react/hooks.test.ts",
  "libs/cluster/src/ActorCluster.test.ts",
  "apps/chat/src/page.test.ts",
  "test/faults/network.test.ts",
  "libs/redis/src/outages.test.ts",
  "test/interop/peers.test.ts",
  "test/e2e/streaming.test.ts",
  "test/types/types.test.ts"
]

// Loading Effect takes longer than most files' tests, so files share processes. A file that changes or measures its whole
// process must be listed here, with the reason, to get one of its own.
const ISOLATED = [
  "libs/sql/src/internal/tls.test.ts", // Changes environment variables.
  "libs/cluster/src/ActorCluster.test.ts", // Spies on a prototype.
  "libs/dispatch/src/internal/actors/actors.test.ts", // Sets a V8 flag, and measures the heap.
  "libs/framing/src/ByteStream.connect.test.ts", // Mocks node:fs/promises.
  "libs/redis/src/brokenDriver.test.ts", // Mocks the redis package.
  "libs/redis/src/clocks.test.ts", // Fakes the date.
  "libs/redis/src/driver.test.ts", // Mocks the redis package.
  "libs/runtime/src/internal/Timer.test.ts", // Fakes timers and the date.
  "libs/runtime/src/internal/systemClock.test.ts", // Fakes timers and the date.
  "libs/server/src/framedMetrics.test.ts", // Reads metrics, which include Effect's global ones.
  "libs/server/src/memory.test.ts", // Sets and measures the process's memory budget.
  "libs/server/src/operations.test.ts", // Adds to Effect's global metrics.
  "libs/server/src/supervision.test.ts", // Sets a V8 flag.
  "libs/socket/src/internal/LiveConnection.test.ts", // Spies on a prototype.
  "libs/socket/src/internal/dial/transport.test.ts", // Counts the process's timers and sockets.
  "libs/socket/src/internal/dial/tunnel.test.ts", // Changes environment variables.
  "libs/socket/src/internal/receive/BackgroundInflater.test.ts", // Mocks node:zlib.
  "libs/socket/src/internal/receive/ballast.test.ts", // Measures memory and garbage collections.
  "libs/socket/src/internal/send/BackgroundDeflater.test.ts", // Mocks node:zlib.
  "test/api/api.test.ts" // Lists every metric, including Effect's global ones.
]

// The long files get their own processes too.
const alone = [...new Set([...LONG, ...ISOLATED])]

// Without this check, a file that was moved would lose its isolation or its early start unnoticed.
const missing = [PACKAGE, NEXT, ...alone].filter((file) => !existsSync(join(root, file)))
if (missing.length > 0) {
  throw new Error(`vitest.config.ts lists test files that do not exist: ${missing.join(", ")}. Correct or remove them.`)
}

class LongFirst extends BaseSequencer {
  override async sort(specifications: Array<TestSpecification>) {
    const rank = ({ moduleId }: TestSpecification) => LONG.indexOf(relative(root, moduleId)) + 1 || LONG.length + 1
    return (await super.sort(specifications)).sort((a, b) => rank(a) - rank(b))
  }
}

export default defineConfig({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    projects: [
      { extends: true, test: { name: "package", include: [PACKAGE] } },
      { extends: true, test: { name: "next", include: [NEXT] } },
      { extends: true, test: { name: "slow", include: [SLOW] } },
      { extends: true, test: { name: "alone", include: alone } },
      {
        extends: true,
        test: {
          name: "shared",
          include: [TESTS],
          exclude: [...defaultExclude, SLOW, PACKAGE, NEXT, ...alone],
          isolate: false
        }
      }
    ],
    env: { NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} --import=${quickImports}` },
    sequence: { sequencer: LongFirst },
    // Three keep two cores busy while one waits for a lease or a server.
    maxWorkers: 3,
    maxConcurrency: 3,
    // Only a hang should meet these, even on a busy machine.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000 } }
  }
})
