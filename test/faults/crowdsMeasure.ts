// `npm run crowds -- [--scale 10] [--heap 256 --heap 512] [--log] [part of a crowd's name ...]`
// Each crowd on a fresh server: its peak memory, the longest wait of a well-behaved client, and what the crowd was told.
import { parseArgs } from "node:util"
import { crowds, meetCrowd } from "./crowds.ts"

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    scale: { type: "string", default: "10" },
    heap: { type: "string", multiple: true, default: ["256", "512"] },
    log: { type: "boolean", default: false }
  }
})

const measure = async (name: string, heapMiB: number): Promise<Array<string>> => {
  const began = performance.now()
  try {
    const { peakResidentMiB, longestWaitMillis, tally, log } = await meetCrowd(name, heapMiB, Number(values.scale))
    if (values.log) console.error(log)
    const outcomes = Object.entries(tally).map(([outcome, times]) => `${outcome}: ${times}`)
    const figures = [peakResidentMiB, longestWaitMillis, (performance.now() - began) / 1000]
    return [...figures.map((figure) => figure.toFixed(0)), outcomes.join(", ")]
  } catch (error) {
    console.error(error)
    process.exitCode = 1
    return ["", "", "", "FAILED"]
  }
}

console.log("| Crowd | Heap, MiB | Peak resident, MiB | Longest wait, ms of CPU | Seconds | Outcomes |")
console.log("| --- | --- | --- | --- | --- | --- |")
for (const name of Object.keys(crowds)) {
  if (positionals.length > 0 && !positionals.some((part) => name.includes(part))) continue
  for (const heap of values.heap) console.log(`| ${[name, heap, ...(await measure(name, Number(heap)))].join(" | ")} |`)
}
