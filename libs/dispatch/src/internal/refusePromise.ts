import * as Exit from "effect/Exit"

/** The defect for a function of the user's that is async. `who` names it, such as "A handler". */
export const refusePromise = (who: string, promise: Promise<unknown>): Exit.Exit<never> => {
  // Its rejection would otherwise end the process.
  promise.catch(() => {})
  return Exit.die(new TypeError(`${who} gave a promise. Give an Effect: wrap async code in Effect.promise.`))
}

/** What a function of the user's returned, unless that is a promise. */
export const unlessPromise = <A>(who: string, given: A): A | Exit.Exit<never> =>
  given instanceof Promise ? refusePromise(who, given) : given
