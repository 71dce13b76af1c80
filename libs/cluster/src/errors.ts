// The public error of a cluster.
import * as Data from "effect/Data"

/** This node could not join the cluster, as when its port is taken or its secret is wrong. */
export class JoinFailed extends Data.TaggedError("JoinFailed")<{
  readonly message: string
  readonly cause?: unknown
}> {}
