// The inspector's data, as a contract. The page and `weft inspect` both read it, so this file runs in browsers too.
//
// Every list and text in a reply is cut to a fixed size. Users' values travel as JSON text, because a cut value is no
// longer JSON. Times are milliseconds since 1970 on the server's clock.
import {
  Array as List,
  Boolean as Flag,
  Finite as Count,
  NullOr,
  optional,
  Record,
  String as Text,
  Struct,
  TaggedError
} from "effect/Schema"
import { Call, Contract } from "weft"

/** A request that could not be met, such as one for an unknown type of actor, or a change that is not allowed. */
export class InspectionFailed extends TaggedError<InspectionFailed>()("InspectionFailed", { message: Text }) {}

const Node = Struct({
  /** Differs for each node, and after each restart. */
  id: Text,
  name: Text,
  pid: Count,
  startedAt: Count,
  allowsChanges: Flag
})

/** One second of the node's life. Traffic is per second. */
const Sample = Struct({
  at: Count,
  connections: Count,
  messagesIn: Count,
  messagesOut: Count,
  bytesIn: Count,
  bytesOut: Count,
  requests: Count,
  /** Requests that ended in an error that their call declares. */
  declared: Count,
  /** Requests that ended in any other error, unless they were cancelled. */
  failed: Count,
  /** Requests that never reached a handler. */
  refused: Count,
  /** Null if no request ended. */
  meanMillis: NullOr(Count),
  p99Millis: NullOr(Count),
  /** The share of the time that the event loop was busy, from 0 to 1. */
  busy: Count,
  residentBytes: Count,
  /** What counts against the memory budget. */
  heldBytes: Count
})
export type Sample = typeof Sample.Type

/** The requests of one method since sampling began. A stream has no durations. */
const Method = Struct({
  name: Text,
  requests: Count,
  perSecond: Count,
  declared: Count,
  failed: Count,
  meanMillis: NullOr(Count),
  p99Millis: NullOr(Count)
})
export type Method = typeof Method.Type

const Turn = Struct({
  message: Text,
  /** `text` says who sent the message in a few words, and the other fields name them where they apply. */
  caller: Struct({ text: Text, user: optional(Text), actor: optional(Text), key: optional(Text) }),
  step: Text,
  ageMillis: Count,
  isStuck: Flag
})
export type Turn = typeof Turn.Type

const address = { actor: Text, key: Text }

const AwakeActor = Struct({ ...address, turn: optional(Turn), mailboxMessages: Count, outboxMessages: Count })
export type AwakeActor = typeof AwakeActor.Type

const read = { error: InspectionFailed, concurrent: true, idempotent: true }

const Overview = Call.make({
  ...read,
  input: Struct({ after: optional(Count) }),
  output: Struct({
    node: Node,
    now: Count,
    samples: List(Sample),
    methods: List(Method),
    stuck: List(AwakeActor),
    /** Counts up to 100 of each type. */
    stuckCount: Count,
    deadLetters: Count
  })
})

const Users = Call.make({
  ...read,
  input: Struct({ search: optional(Text) }),
  output: Struct({
    routes: List(Struct({ route: Text, connections: Count })),
    matches: Count,
    users: List(Struct({ user: NullOr(Text), connections: Count, bufferedBytes: Count }))
  })
})

const Connections = Call.make({
  ...read,
  input: Struct({ user: NullOr(Text) }),
  output: Struct({
    matches: Count,
    connections: List(Struct({ id: Text, route: Text, transport: Text, address: optional(Text), bufferedBytes: Count }))
  })
})

const TopicKey = Struct({ topic: Text, key: Text, subscribers: Count, eventsPerSecond: Count, bytesPerSecond: Count })
export type TopicKey = typeof TopicKey.Type

const Topics = Call.make({
  ...read,
  input: Struct({ search: optional(Text) }),
  output: Struct({ topics: List(Text), matches: Count, keys: List(TopicKey) })
})

/** `at` is when this node got the event. One from the key's history has none. */
const TailEvent = Struct({ offset: Count, at: optional(Count), json: Text })
export type TailEvent = typeof TailEvent.Type

const Tail = Call.stream({
  error: InspectionFailed,
  input: Struct({ topic: Text, key: Text }),
  output: Struct({ skipped: Count, events: List(TailEvent) })
})

const Actors = Call.make({
  ...read,
  input: Struct({ actor: optional(Text), prefix: optional(Text) }),
  output: Struct({ types: List(Struct({ name: Text, awake: Count })), awake: List(AwakeActor), hasMore: Flag })
})

const StoredActors = Call.make({
  ...read,
  input: Struct({ actor: Text, prefix: optional(Text), after: optional(Text) }),
  output: Struct({ keys: List(Text), hasMore: Flag })
})

const Actor = Call.make({
  ...read,
  input: Struct(address),
  output: Struct({
    status: Text,
    owner: optional(Text),
    /** Why a part is missing. */
    incomplete: optional(Text),
    turn: optional(Turn),
    mailboxMessages: Count,
    alarmCount: Count,
    alarms: List(Struct({ name: Text, at: Count, message: Text, json: Text })),
    outboxCount: Count,
    outbox: List(Struct({ kind: Text, to: Text, key: Text, json: Text })),
    state: optional(Struct({ json: Text, isCut: Flag, version: optional(Count) }))
  })
})

const Jobs = Call.make({
  ...read,
  input: Struct({}),
  output: Struct({
    types: List(Struct({ name: Text, running: Count, items: Count, ends: Record(Text, Count) })),
    running: List(
      Struct({ job: Text, key: Text, user: optional(Text), attempt: Count, ageMillis: Count, items: Count })
    )
  })
})

const DeadLetters = Call.make({
  ...read,
  input: Struct({ after: optional(Text) }),
  output: Struct({
    letters: List(
      Struct({
        id: Text,
        ...address,
        kind: Text,
        message: Text,
        json: Text,
        from: Text,
        reason: Text,
        error: Text,
        at: Count
      })
    ),
    hasMore: Flag
  })
})

const change = { input: Struct({ id: Text }), output: Text, error: InspectionFailed }
const RetryDeadLetter = Call.make(change)
const DropDeadLetter = Call.make(change)

const calls = {
  /** This node, its samples since `after`, its methods, and the actors that have been stuck longest. */
  Overview,
  /** Connections by route, and the users with the most. A null user stands for those who are not signed in. */
  Users,
  /** The connections of one user, oldest first. */
  Connections,
  /** The names of the topics, and their busiest keys on this node. */
  Topics,
  /** A key's latest events, in batches. `skipped` counts those before the batch that were left out. */
  Tail,
  /** The types of actor, and those awake on this node, the stuck ones first. */
  Actors,
  /** A page of the keys of one type that are in the store. */
  StoredActors,
  /** One actor, on whichever node it runs. This neither wakes it nor joins its mailbox. */
  Actor,
  /** What each type of job has done on this node, and the jobs that run here, oldest first. */
  Jobs,
  /** A page of the alarms and tells that could not be delivered. */
  DeadLetters,
  /** Delivers a letter again, and says how that went. */
  RetryDeadLetter,
  /** Deletes a letter, and says how that went. */
  DropDeadLetter
}

/** The inspector's data, for a client of your own. Sign in with its token. */
export const contract: Contract.Contract<typeof calls, never> = Contract.make("weft-inspector", { calls })

type Calls = typeof calls
export type Input<Name extends keyof Calls> = Call.Input<Calls[Name]>
export type Output<Name extends keyof Calls> = Call.Output<Calls[Name]>
