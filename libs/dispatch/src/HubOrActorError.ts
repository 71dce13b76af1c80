// The type of the errors that handlers and middleware may fail with, though no contract declares them.
import type { ActorError, StoreError } from "weft/actors"
import type { PublishError, SlowSubscriber } from "weft/hub"

/** Any error of the hub or of an actor. */
export interface HubOrActorError {
  /** Only the tags are compared. With a union of the classes, the compiler would blame a field of one of them. */
  readonly _tag: (PublishError | SlowSubscriber | ActorError | StoreError)["_tag"]
}
