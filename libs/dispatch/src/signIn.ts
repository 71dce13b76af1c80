// The public types of signing in to a contract route.
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"

/** What `authenticate` fails with to refuse a token. Any other failure is an outage, after which clients retry. */
export class SignInRefused extends Schema.TaggedError<SignInRefused>()("SignInRefused", {
  /** Why the token was refused. It is sent to the client. */
  reason: Schema.optional(Schema.String)
}) {
  override get message(): string {
    return this.reason ?? "The token was refused."
  }
}

/** The user that a token belongs to, as `authenticate` returns it. */
export interface Identity<User> {
  /** Names the user for `Hub.disconnect` and `Hub.revoke`. A renewed token must have the same id. */
  readonly id: string
  /** What handlers and rules get as `user`. */
  readonly user: User
  /**
   * When the token expires. Unless it is renewed, the connection then closes with 4401. A number is milliseconds since
   * 1970.
   */
  readonly expiresAt?: number | Date | DateTime.DateTime | undefined
}

/** What handlers and rules know about a client that has signed in. */
export interface SignedIn<User> {
  /** The `user` that `authenticate` returned for the connection's latest token. */
  readonly user: User
  /** The `id` that `authenticate` returned. */
  readonly userId: string
}

/** Adds the user to a context. On a route without `authenticate`, `User` is never and the context is unchanged. */
export type WithUser<Context, User> = [User] extends [never] ? Context : Context & SignedIn<User>

/** How the clients of a contract sign in, and learn that their connection is alive. */
export interface SignInOptions<Credentials, User, R> {
  /**
   * Checks a token. To refuse it, fail with `SignInRefused` or return undefined. Any other failure is an outage. It may
   * return an Effect, a promise or a plain value. If it is written inline, put it above whatever uses `user`.
   */
  readonly authenticate?:
    | ((
        credentials: Credentials
      ) =>
        | Effect.Effect<Identity<User> | undefined, unknown, R>
        | PromiseLike<Identity<User> | undefined>
        | Identity<User>
        | undefined)
    | undefined
  /**
   * How long a connection may stay without signing in, before it is closed with 4408, and how long the check of a
   * renewal may take. Default 10 seconds.
   */
  readonly signInTimeout?: Duration.Input | undefined
  /** After `rpc.hello`, a connection that was sent nothing for this long gets `rpc.beat`. Default 20 seconds. */
  readonly beatInterval?: Duration.Input | undefined
}
