import { execFileSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { cpus, totalmem, type } from "node:os"
import { chooseLoop } from "#io"
import type { Context } from "../Benchmark.ts"
import { bun, canPin } from "../processes.ts"
import type { Setup } from "./page.ts"

const PACKAGES = ["effect", "ws", "bufferutil", "socket.io", "@socket.io/redis-adapter"]

const versionAt = (folder: string): string =>
  JSON.parse(readFileSync(new URL(`../../../${folder}/package.json`, import.meta.url), "utf8")).version

/** The machine, versions and settings of this run. */
export const describeSetup = ({ seconds, rounds }: Omit<Context, "say">, usesRedis: boolean): Setup => [
  `${cpus()[0].model.trim()}, ${cpus().length} cores, ${Math.round(totalmem() / 2 ** 30)} GiB, ${type()}`,
  [
    `weft ${versionAt(".")} on ${chooseLoop(undefined) ? "its native loop" : "Node's sockets"}`,
    `Node ${process.versions.node}`,
    ...(bun === undefined ? [] : [`Bun ${String(execFileSync(bun, ["--version"])).trim()}`]),
    ...PACKAGES.map((name) => `${name} ${versionAt(`node_modules/${name}`)}`),
    ...(usesRedis ? [`Redis ${/v=(\S+)/.exec(String(execFileSync("redis-server", ["--version"])))?.[1]}`] : [])
  ].join(", "),
  `\`--seconds ${seconds} --rounds ${rounds}\`${canPin ? "" : ", nothing pinned"}`
]
