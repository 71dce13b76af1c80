// What a benchmark is given and gives back, and the arithmetic that all of them share.
export interface Context {
  /** The length of one timed run. */
  readonly seconds: number
  readonly rounds: number
  /** Shows a line of progress. */
  readonly say: (text: string) => void
}

export interface Table {
  /** The name in its marker comments in docs/speed.md. */
  readonly id: string
  readonly head: ReadonlyArray<string>
  readonly rows: ReadonlyArray<ReadonlyArray<string>>
}

export type Benchmark = {
  readonly name: string
  readonly group: "peers" | "growth" | "views" | "jobs" | "parts"
  readonly about: string
  /** The most sockets that one of its processes holds. */
  readonly sockets: number
} & (
  | { readonly run: (context: Context) => Promise<Array<Table>> }
  | { readonly runOnRedis: (context: Context, url: string) => Promise<Array<Table>> }
  | { readonly runOnPostgres: (context: Context, url: string) => Promise<Array<Table>> }
)

export const median = (values: ReadonlyArray<number>): number => {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

/** Measures each subject once a round, so that a slow spell of the machine falls on all, and gives each field's median. */
export const takeTurns = async <Subject, Field extends string>(
  rounds: number,
  subjects: ReadonlyArray<Subject>,
  measure: (subject: Subject, round: number) => Promise<Record<Field, number>>
): Promise<Array<Record<Field, number>>> => {
  const results = subjects.map((): Array<Record<Field, number>> => [])
  for (let round = 1; round <= rounds; round++) {
    for (const [index, subject] of subjects.entries()) results[index].push(await measure(subject, round))
  }
  return results.map((all) => {
    const medians = { ...all[0] }
    for (const field in medians) medians[field] = median(all.map((result) => result[field]))
    return medians
  })
}

/** Seconds of load before a timed run, for the compiler. A trial run gets fewer. */
export const warmUp = (seconds: number): number => Math.min(2 * seconds, 1)

/** Three significant digits, which is already more than a second run would confirm. */
export const figure = (value: number): string => value.toLocaleString("en-US", { maximumSignificantDigits: 3 })

export const count = (value: number): string => value.toLocaleString("en-US")

export const percent = (share: number): string => `${Math.round(share * 100)}%`

export const times = (ratio: number): string => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`
