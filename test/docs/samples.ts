// Finds the samples in a Markdown page. CONTRIBUTING.md gives the convention.

export interface Sample {
  /** The line of the page that holds the opening fence. */
  readonly line: number
  readonly file: string
  readonly code: string
  /** What it must print, if the page says. */
  readonly output: string | undefined
  /** Whether it serves until it is stopped. */
  readonly serves: boolean
  /** The program that runs it, unless that is Node. */
  readonly interpreter?: string
}

/** The other languages in which a page may show a client of its server. */
const INTERPRETERS: Record<string, string | undefined> = { sh: "sh", python: "python3" }

/** The port that samples are written with. */
export const SAMPLE_PORT = /\b8080\b/g

export const findSamples = (markdown: string): Array<Sample> => {
  const blocks = [...markdown.matchAll(/^( *)(`{3,})(\w*).*\n([^]*?)^\1\2 *$/gm)].map((match) => ({
    language: match[3],
    body: match[4].replaceAll(new RegExp(`^${match[1]}`, "gm"), ""),
    start: match.index,
    end: match.index + match[0].length
  }))
  const samples: Array<Sample> = []
  for (const [index, { language, body: code, start, end }] of blocks.entries()) {
    const line = markdown.slice(0, start).split("\n").length
    const next = blocks.at(index + 1)
    const output = next?.language === "text" && markdown.slice(end, next.start).trim() === "" ? next.body : undefined
    const hasPort = code.search(SAMPLE_PORT) >= 0
    const interpreter = INTERPRETERS[language]
    if (interpreter !== undefined && hasPort && output !== undefined) {
      samples.push({ line, file: `line-${line}.${language}`, code, output, serves: false, interpreter })
    }
    if (!["ts", "typescript", "tsx"].includes(language)) continue
    const file = /^\/\/ ([\w/-]+\.tsx?)\b/.exec(code)?.[1] ?? `line-${line}.${language === "tsx" ? "tsx" : "ts"}`
    if (samples.some((sample) => sample.file === file)) throw new Error(`Line ${line} names a second ${file}.`)
    const serves = hasPort && /\bLayer\.launch\b|\bEffect\.never\b/.test(code)
    samples.push({ line, file, code, output, serves })
  }
  return samples
}
