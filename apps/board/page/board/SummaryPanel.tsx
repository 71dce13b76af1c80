// The board's summary. The board holds the job's key, so every tab follows the same job, also after a reload.
import type { MouseEvent } from "react"
import { useCall, useJob, useView } from "weft/react"
import { Board, Summary } from "../../src/contract.ts"
import { useSession } from "../session.ts"
import { report } from "../ui/Notices.tsx"

const endings: Record<string, string | undefined> = {
  cancelled: "This summary was cancelled.",
  interrupted: "The server stopped before this summary was finished.",
  failed: "This summary could not be finished."
}

export function SummaryPanel({ board }: { board: string }) {
  const { client, canEdit } = useSession()
  const latest = useView(client, Board, board, "summary").value
  const summarize = useCall(client, Board, board, "Summarize")
  const job = useJob(client, Summary, latest?.key, { initial: "", fold: (text, word) => text + word })
  const isRunning = latest?.isRunning ?? false
  const isEmpty = latest !== undefined && !isRunning && job.status === "not started"
  const isPending = summarize.isPending || job.cancel.isPending

  const startOrCancel = ({ detail: clicks }: MouseEvent) => {
    // A double click would cancel the summary that its first click started.
    if (!isPending && clicks < 2) void report(isRunning ? job.cancel.run() : summarize.run())
  }

  return (
    <section className="summary panel" aria-label="Summary">
      <header>
        <h2>Summary</h2>
        <small className="muted">Written by a local stand-in, not a real model</small>
        {canEdit && (
          <button className={isRunning ? "" : "primary"} aria-disabled={isPending} onClick={startOrCancel}>
            {isRunning ? "Cancel" : "Summarize"}
          </button>
        )}
      </header>
      <div aria-live="polite" aria-busy={isRunning}>
        <p className="words">{job.value}</p>
        <p className="muted">{isEmpty ? "There is no summary yet." : endings[job.status]}</p>
      </div>
    </section>
  )
}
