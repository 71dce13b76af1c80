import type * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Hub } from "weft/hub"
import type { MessageSink } from "#rpc"
import type { Meter } from "#runtime"
import type { BaseContext } from "../implementation.ts"
import type { Limits } from "../limits.ts"
import type { Account } from "./Account.ts"
import type { Job } from "./Job.ts"
import type { ActorLines } from "./methods/ActorLines.ts"
import type { Subscriptions } from "./methods/Subscriptions.ts"
import type { Origin } from "./observe.ts"
import type { Refusal } from "./replies.ts"

/** What a method sees of a connection. */
export interface Peer {
  readonly outlet: MessageSink
  context: BaseContext
  readonly account: Account | undefined
  subscriptions: Subscriptions | undefined
  actorLines: ActorLines | undefined
  /** A hello has been answered with a welcome. */
  greet(): void
  /** From here on, calls and methods with `passesCalls` do not wait for each other. */
  stopWaitingForCalls(): void
  /** Refuses what waits, interrupts what runs, and closes the connection. */
  expel(code: number, reason: string): void
}

export type Work = Effect.Effect<unknown, unknown, unknown>

/** Something that a request can name: one of the contract's calls, or of the protocol's. A throw is a defect. */
export interface Method {
  readonly name: string
  /** Later requests may start while it runs. */
  readonly concurrent: boolean
  /** Under `waitForCalls: false` it does not wait for calls, nor they for it. */
  readonly passesCalls?: boolean
  /** Messages follow its result, so it needs an id and cannot be part of a batch. */
  readonly opensStream: boolean
  /** It may never end by itself, so shutdown does not wait long for it. */
  readonly endless?: boolean
  /** Its result is bounded by other limits than `maxMessageBytes`. */
  readonly anySize?: boolean
  /** An Exit is answered without a fiber, and a failure that is a `Refusal` goes out as it is. */
  start(params: object, peer: Peer, job: Job): Work
  /** The result as JSON text. */
  encodeResult(value: unknown): string
  /** Undefined for an error that the caller may not see. */
  encodeError?(error: unknown): Refusal | undefined
  /** Runs after each start has ended, right behind the answer. */
  settled?(peer: Peer, succeeded: boolean): void
}

/** What the connections of one route have in common. */
export interface Shared {
  readonly methods: ReadonlyMap<string, Method>
  /** `rpc.hello` on a connection that has been welcomed. It holds nothing up. */
  readonly renewal: Method
  readonly limits: Limits
  /** Whether connections have to sign in. */
  readonly signsIn: boolean
  readonly waitForCalls: boolean
  readonly signInMillis: number
  readonly beatMillis: number
  /** A route without topics may have none. */
  readonly hub: Hub.Hub["Service"] | undefined
  readonly clock: Clock.Clock
  readonly meter: Meter | undefined
  /** Whether the route has a tracer. */
  readonly traced: boolean
  /** Gives the line's ref. Lines are counted by `message`, so it must hold nothing that a peer chose. */
  readonly log: (level: "Error" | "Warn", message: string, connection: Origin, cause?: Cause.Cause<unknown>) => string
  readonly services: Context.Context<never>
}
