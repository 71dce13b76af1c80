import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"

/** Whose a token is. */
export interface Identity<User> {
  /** Names the user for `Hub.disconnect` and `Hub.revoke`. A renewal must give the same one. */
  readonly id: string
  /** What handlers and rules get as `user`. */
  readonly user: User
  /** When the connection closes with 4401, unless it has renewed. A number is milliseconds since 1970. */
  readonly expiresAt?: number | Date | DateTime.DateTime | undefined
}

/** What handlers and rules know about a client that has signed in. */
export interface SignedIn<User> {
  /** As of the connection's latest token. */
  readonly user: User
  /** The `id` that `authenticate` gave. */
  readonly userId: string
}

/** Without `authenticate` there is nothing to infer a user from, and the context has none. */
export type WithUser<Context, User> = [User] extends [never] ? Context : Context & SignedIn<User>

/** How the clients of a contract sign in, and learn that their connection is alive. */
export interface SignInOptions<Credentials, User, R> {
  /**
   * Checks a token. `SignInRefused` or undefined refuses it, and any other failure is an outage. Write it above `calls`
   * and `topics`, which get the type of `user` from it.
   */
  readonly authenticate?:
    | ((credentials: Credentials) => Effect.Effect<Identity<User> | undefined, unknown, R>)
    | undefined
  /**
   * How long a connection may stay without signing in, before it is closed with 4408, and how long the check of a renewal
   * may take. Default 10 seconds.
   */
  readonly signInTimeout?: Duration.Input | undefined
  /** After `rpc.hello`, a connection that was sent nothing for this long gets `rpc.beat`. Default 20 seconds. */
  readonly beatInterval?: Duration.Input | undefined
}
