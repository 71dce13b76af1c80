// Writes metrics in the Prometheus text format.
import { add, cumulativeBuckets, type Family, type Labels, type Reading } from "./Family.ts"

/** Families with the same name are joined, and their series with the same labels are added up. */
export const toPrometheus = (families: ReadonlyArray<Family>): string =>
  Array.from(new Set(families.map(({ name }) => name)), (name) =>
    writeFamily(families.filter((family) => family.name === name))
  ).join("")

const writeFamily = (parts: ReadonlyArray<Family>): string => {
  const [{ name, type, help }] = parts
  const totals = new Map<string, readonly [Labels, Reading]>()
  for (const [labels, read] of parts.flatMap(({ series }) => series)) {
    const key = JSON.stringify(labels)
    totals.set(key, [labels, add(totals.get(key)?.[1], read())])
  }
  const lines = Array.from(totals.values(), ([labels, total]) => writeSeries(`weft_${name}`, labels, total))
  return `# HELP weft_${name} ${help}\n# TYPE weft_${name} ${type}\n${lines.join("")}`
}

const writeSeries = (name: string, labels: Labels, reading: Reading): string => {
  if (typeof reading === "number") return line(name, labels, reading)
  const buckets = cumulativeBuckets(reading)
  return [
    ...buckets.map(([bound, count]) =>
      line(`${name}_bucket`, { ...labels, le: bound === Infinity ? "+Inf" : `${bound}` }, count)
    ),
    line(`${name}_sum`, labels, reading.millis / 1000),
    line(`${name}_count`, labels, buckets.at(-1)![1])
  ].join("")
}

const line = (name: string, labels: Labels, value: number): string => {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(text)}"`)
  return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`
}

const escape = (text: string): string => text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")
