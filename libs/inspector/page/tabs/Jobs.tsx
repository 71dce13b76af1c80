// The tab of jobs.
import { count, duration } from "../format.ts"
import { Card, Count, Loaded, Name, shownOf, Table } from "../parts.tsx"
import { usePoll } from "../session.ts"

const ENDS = ["Done", "Failed", "Cancelled", "Interrupted"]

export const Jobs = () => (
  <Loaded polled={usePoll((calls, options) => calls.Jobs({}, options), [])}>
    {({ types, running }) => (
      <>
        <Card title="By type" note="Since this node started">
          <Table
            rows={types}
            idOf={({ name }) => name}
            empty="This node has no jobs."
            columns={[
              ["Job", ({ name }) => <Name text={name} />, "wide"],
              ["Running", (type) => count(type.running), "number"],
              ...ENDS.map(
                (end) =>
                  [
                    end,
                    ({ ends }: (typeof types)[number]) => (
                      <Count value={ends[end.toLowerCase()] ?? 0} isBad={end === "Failed"} />
                    ),
                    "number"
                  ] as const
              ),
              ["Items", ({ items }) => count(items), "number"]
            ]}
          />
        </Card>
        <Card
          title="Running on this node"
          note={
            shownOf(
              running.length,
              types.reduce((sum, type) => sum + type.running, 0)
            ) ?? "Oldest first"
          }
        >
          <Table
            rows={running}
            idOf={({ job, key }) => `${job} ${key}`}
            empty="No job is running."
            columns={[
              ["Key", ({ job, key }) => <Name text={key} to={{ tab: "actors", actor: `job:${job}`, key }} />],
              ["Job", ({ job }) => job],
              [
                "Started by",
                ({ user }) => user !== undefined && <Name text={user} to={{ tab: "connections", user }} />
              ],
              ["Running for", ({ ageMillis }) => duration(ageMillis), "number"],
              ["Attempt", ({ attempt }) => attempt, "number"],
              ["Items", ({ items }) => count(items), "number"]
            ]}
          />
        </Card>
      </>
    )}
  </Loaded>
)
