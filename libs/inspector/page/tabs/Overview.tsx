// The first tab: the actors that are stuck, the charts, and the requests by method.
import type { Output } from "../../src/internal/contract.ts"
import { Chart } from "../Chart.tsx"
import { bytes, count, duration, percent, rate } from "../format.ts"
import { Card, Count, Name, shownOf, Table } from "../parts.tsx"
import { AwakeTable } from "./AwakeTable.tsx"

export const Overview = ({ overview }: { readonly overview: Output<"Overview"> }) => {
  const { samples, methods, stuck, stuckCount } = overview
  return (
    <>
      {stuck.length > 0 && (
        <Card title="Stuck actors" tone="bad" note={shownOf(stuck.length, stuckCount)}>
          <AwakeTable actors={stuck} empty="" />
        </Card>
      )}
      <div className="charts">
        <Chart title="Connections" samples={samples} format={count} series={[["Open", "connections", "first"]]} />
        <Chart
          title="Messages per second"
          samples={samples}
          format={rate}
          series={[
            ["In", "messagesIn", "first"],
            ["Out", "messagesOut", "second"]
          ]}
        />
        <Chart
          title="Errors per second"
          samples={samples}
          format={rate}
          series={[
            ["Failed", "failed", "bad"],
            ["Refused", "refused", "warning"],
            ["Declared", "declared", "first"]
          ]}
        />
        <Chart
          title="Latency"
          samples={samples}
          format={duration}
          series={[
            ["Mean", "meanMillis", "first"],
            ["99% within", "p99Millis", "second"]
          ]}
        />
        <Chart title="Event loop" samples={samples} format={percent} least={1} series={[["Busy", "busy", "first"]]} />
        <Chart
          title="Memory"
          samples={samples}
          format={bytes}
          series={[
            ["Resident", "residentBytes", "first"],
            ["Held in the budget", "heldBytes", "second"]
          ]}
        />
      </div>
      <Card title="Requests by method" note="Since the inspector was opened">
        <Table
          rows={methods}
          idOf={({ name }) => name}
          empty="No request has ended yet."
          columns={[
            ["Method", ({ name }) => <Name text={name} />, "wide"],
            ["Per second", ({ perSecond }) => rate(perSecond), "number"],
            ["Requests", ({ requests }) => count(requests), "number"],
            ["Failed", ({ failed }) => <Count value={failed} isBad />, "number"],
            ["Declared errors", ({ declared }) => <Count value={declared} />, "number"],
            ["Mean", ({ meanMillis }) => meanMillis !== null && duration(meanMillis), "number"],
            ["99% within", ({ p99Millis }) => p99Millis !== null && duration(p99Millis), "number"]
          ]}
        />
      </Card>
    </>
  )
}
