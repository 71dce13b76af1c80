// What a hook shows of a request that a component makes, such as a call or the start of a job.
import type { CallOptions, ClientError } from "weft/client"

/** How one call ended. */
export type CallOutcome<Output, Error> =
  | {
      readonly _tag: "Success"
      /** The result. */
      readonly value: Output
      /** Only `Failure` has one. */
      readonly error?: undefined
    }
  | {
      readonly _tag: "Failure"
      /** Only `Success` has one. */
      readonly value?: undefined
      /** An error that the call declares, or one of the client's. */
      readonly error: Error | ClientError
    }

/** A call, and how its latest run went. A late answer never replaces that of a later run. */
export interface CallState<Input, Output, Error, Options = CallOptions> {
  /** Makes the call. The promise never rejects. The function changes only when the hook's arguments do. */
  readonly run: (input: Input, options?: Options) => Promise<CallOutcome<Output, Error>>
  /** Whether any run is waiting for its answer. */
  readonly isPending: boolean
  /** The result, if the latest run to be answered succeeded. It stays while the next run is pending. */
  readonly value: Output | undefined
  /** The error, if the latest run to be answered failed. The next run clears it. */
  readonly error: Error | ClientError | undefined
}
