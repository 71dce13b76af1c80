// Helpers for declaring the flags and handlers of all commands.
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"

export const optional = <A>(flag: Flag.Flag<A>, metavar: string, description: string): Flag.Flag<A | undefined> =>
  flag.pipe(
    Flag.withMetavar(metavar),
    Flag.withDescription(description),
    Flag.optional,
    Flag.map(Option.getOrUndefined)
  )

export const repeated = (name: string, metavar: string, description: string): Flag.Flag<ReadonlyArray<string>> =>
  Flag.String(name).pipe(Flag.withMetavar(metavar), Flag.withDescription(description), Flag.atLeast(0))

export const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false))

export const seconds = (name: string, least: number): Flag.Flag<number> =>
  Flag.filter(
    Flag.Finite(name),
    (value) => value >= least,
    () => `a number of seconds from ${least} up`
  )

export const count = (name: string): Flag.Flag<number> =>
  Flag.filter(
    Flag.Int(name),
    (value) => value > 0,
    () => "a whole number from 1 up"
  )

/** Makes a command's handler from the `run` of a module that is imported only when the command runs. */
export const lazily =
  <Input, E>(load: () => Promise<{ readonly run: (input: Input) => Effect.Effect<void, E> }>) =>
  (input: Input): Effect.Effect<void, E> =>
    Effect.flatMap(Effect.promise(load), ({ run }) => run(input))
