import type { RequestId } from "#rpc"

/** The answers to a batch, held until all can leave in one message. */
export class Batch {
  readonly replies: Array<string> = []
  /** In flight until the whole batch is answered. */
  readonly ids: Array<RequestId> = []
  /** Unanswered requests, and one more while the batch is being read. */
  open = 1
  /** The size of the answer so far: a bracket, and each reply with the comma or bracket behind it. */
  replyBytes = 1
  /** What it counts for against maxPendingBytes. */
  heldBytes = 0
}
