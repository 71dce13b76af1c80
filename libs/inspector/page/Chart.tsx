// A line chart of the node's samples. Its legend gives the latest values, or those under the pointer, as text.
import { type KeyboardEvent, type PointerEvent, useState } from "react"
import type { Sample } from "../src/internal/contract.ts"
import { timeOfDay } from "./format.ts"

export type Series = readonly [label: string, field: keyof Sample, tone: "first" | "second" | "bad" | "warning"]

const MIN_SPAN_MILLIS = 60_000

/** Rounds up to a number whose half is round too. */
const roundUp = (value: number): number => {
  const power = 10 ** Math.floor(Math.log10(value))
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value)!
}

export const Chart = (props: {
  readonly title: string
  readonly samples: ReadonlyArray<Sample>
  readonly series: ReadonlyArray<Series>
  readonly format: (value: number) => string
  /** The least that the top of the chart stands for. */
  readonly least?: number
}) => {
  const { title, samples, series, format, least = 2 } = props
  const [chosenAt, choose] = useState<number>()
  const chosen = samples.find(({ at }) => at === chosenAt)
  const shown = chosen ?? samples.at(-1)
  const end = samples.at(-1)?.at ?? 0
  const span = Math.max(MIN_SPAN_MILLIS, end - (samples.at(0)?.at ?? 0))
  const top = roundUp(Math.max(least, ...series.flatMap(([, field]) => samples.map((sample) => sample[field] ?? 0))))
  const x = (at: number): number => 100 - ((end - at) / span) * 100

  // A second without a value breaks the line. The step of no length makes a lone value show as a dot.
  const line = (field: keyof Sample): string =>
    samples
      .map(({ at, [field]: value }, index) => {
        if (value === null) return ""
        const point = `${x(at).toFixed(2)} ${(100 - (value / top) * 100).toFixed(2)}`
        return (samples[index - 1]?.[field] ?? null) === null ? `M${point}h0` : `L${point}`
      })
      .join("")

  const onPointerMove = ({ clientX, currentTarget }: PointerEvent): void => {
    const { right, width } = currentTarget.getBoundingClientRect()
    const pointed = end - ((right - clientX) / width) * span
    choose(samples.find(({ at }) => at >= pointed - 500)?.at)
  }
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const step = key === "ArrowLeft" ? -1 : key === "ArrowRight" ? 1 : 0
    if (step !== 0 && shown !== undefined) choose(samples[Math.max(0, samples.indexOf(shown) + step)]?.at)
  }

  return (
    <figure
      className="card chart"
      aria-label={title}
      tabIndex={0}
      onKeyDown={onKeyDown}
      onBlur={() => choose(undefined)}
    >
      <figcaption>
        <h2>{title}</h2>
        {chosen && <time>{timeOfDay(chosen.at)}</time>}
      </figcaption>
      <dl className="facts">
        {series.map(([label, field, tone]) => (
          <div key={label} className={tone}>
            <dt>{label}</dt>
            <dd>{shown === undefined || shown[field] === null ? "–" : format(shown[field])}</dd>
          </div>
        ))}
      </dl>
      <div className="plot" aria-hidden>
        <div className="scale">
          {[top, top / 2, 0].map((value) => (
            <span key={value}>{value === 0 ? 0 : format(value)}</span>
          ))}
        </div>
        <svg
          viewBox="0 0 100 100"
          preserveAspectRatio="none"
          onPointerMove={onPointerMove}
          onPointerLeave={() => choose(undefined)}
        >
          <path className="grid" d="M0 0H100M0 50H100M0 100H100" />
          {chosen && <path className="cursor" d={`M${x(chosen.at)} 0V100`} />}
          {series.toReversed().map(([label, field, tone]) => (
            <path key={label} className={tone} d={line(field)} />
          ))}
        </svg>
        <div className="times">
          <span>
            {span < 90_000 ? `${Math.round(span / 1000)} s` : `${Number((span / 60_000).toFixed(1))} min`} ago
          </span>
          <span>now</span>
        </div>
      </div>
    </figure>
  )
}
