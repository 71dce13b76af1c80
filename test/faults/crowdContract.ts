// What the server that meets the crowds offers.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Job, Topic } from "weft"

const Text = Schema.Struct({ text: Schema.String })
const Size = Schema.Struct({ bytes: Schema.Int })

export const Rooms = Topic.make("rooms", { event: Schema.String, presence: Schema.String })

export const Note = Actor.make(
  "Note",
  {
    /** Sets the text to this many characters. */
    Fill: Call.make({ input: Size }),
    /** Takes this long, so that later messages wait in the mailbox. */
    Wait: Call.make({ input: Schema.Struct({ millis: Schema.Finite, text: Schema.String }) }),
    /** Sets an alarm for a date, in milliseconds since 1970. */
    Remind: Call.make({ input: Schema.Struct({ at: Schema.Finite }) }),
    Ring: Call.make()
  },
  { views: { text: Schema.String } }
)

/** Emits this many items of 1 kB, and then runs until it is cancelled. */
export const Report = Job.make("Report", { input: Schema.Struct({ items: Schema.Int }), item: Schema.String })

export const Crowded = Contract.make("crowded", {
  calls: {
    /** The CPU time that the server's main thread has used, in milliseconds. */
    CpuTime: Call.make({ output: Schema.Finite }),
    Echo: Call.make({ input: Text, output: Schema.String }),
    Length: Call.make({ input: Text, output: Schema.Int }),
    Wait: Call.make({ input: Schema.Struct({ millis: Schema.Finite }) }),
    Large: Call.make({ input: Size, output: Schema.String }),
    /** Gives 1 MB at a date, in milliseconds since 1970. */
    LargeAt: Call.make({ input: Schema.Struct({ at: Schema.Finite }), output: Schema.String, concurrent: true }),
    /** Keeps the thread busy. */
    Spin: Call.make({ input: Schema.Struct({ millis: Schema.Finite }) }),
    Count: Call.stream({ input: Schema.Struct({ to: Schema.Int }), output: Schema.Int }),
    Publish: Call.make({ input: Schema.Struct({ key: Schema.String, bytes: Schema.Int }) })
  },
  topics: [Rooms],
  jobs: [Report],
  actors: [Actor.expose(Note, ["Fill", "Wait", "Remind"], { views: ["text"] })]
})

/** What the server answers to `GET /usage`. */
export interface CrowdUsage {
  readonly peakResidentBytes: number
  readonly heapBytes: number
  /** The port of a framed server of the same contract. */
  readonly framedPort: number
  readonly alarmsFired: number
}
