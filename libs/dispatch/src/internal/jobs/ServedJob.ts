// Pairs each job of a contract with its running host and the route's rule for it.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Contract } from "weft"
import { findJobHost, type JobHost, type StartedJob } from "#jobs"
import { ErrorReply, errors, type JobAction } from "#rpc"
import type { BaseContext, JobRule } from "../../implementation.ts"
import { checkKnown } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import type { Work } from "../Method.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { ifAllowed, type Rule } from "../rules.ts"

type Definition = Exclude<JobRule<BaseContext>, string>

/** The room that an item or an end needs in its message, for the rest of the notification and the request's id. */
const ENVELOPE_BYTES = 256

export interface ServedJob {
  readonly job: Contract.Any["jobs"][number]
  readonly host: JobHost
  /** Fails with an `ErrorReply` unless the connection's user may do this. `started` is the job under the key, if any. */
  readonly authorize: (connection: Connection, action: JobAction, key: string, started: StartedJob | undefined) => Work
}

/** Throws if `rules` does not match the contract's jobs, or if a job has no layer, or items too large for the route. */
export const serveJobs = (route: RouteConfig, rules: object): Array<ServedJob> => {
  // A contract that the first release of weft made has no `jobs`.
  const jobs = route.contract.jobs ?? []
  const names = jobs.map(({ name }) => name)
  checkKnown(route.contract.name, "job", rules, names)
  return jobs.map((job) => {
    const { name } = job
    const authorize = makeAuthorize(findDefinition(rules, name, route.requiresSignIn))
    const host = findJobHost(route.services, name)
    if (host === undefined)
      throw new TypeError(`No job named ${name} is running. Provide its Jobs.layer to the server.`)
    checkItemsFit(host, route.limits.maxMessageBytes)
    return { job, host, authorize }
  })
}

/** An item that is stored but cannot be sent would stop every follower, each time that it got that far. */
const checkItemsFit = ({ job, limits: { maxItemBytes } }: JobHost, maxMessageBytes: number): void => {
  const needed = maxItemBytes + ENVELOPE_BYTES
  if (needed <= maxMessageBytes) return
  throw new RangeError(
    `The job "${job.name}" allows items of ${maxItemBytes} bytes, but the route's maxMessageBytes is ${maxMessageBytes}. Lower maxItemBytes in its Jobs.layer, or raise maxMessageBytes to ${needed}.`
  )
}

const findDefinition = (rules: object, name: string, requiresSignIn: boolean): Definition => {
  const given = Reflect.get(rules, name) as JobRule<BaseContext> | undefined
  const definition = typeof given === "string" ? { authorize: given } : given
  const authorize = definition?.authorize
  if (
    definition === undefined ||
    (authorize !== "public" && authorize !== "starter" && typeof authorize !== "function")
  )
    throw new TypeError(
      `The job "${name}" has no access rule. Under jobs, give it "starter", "public" or { authorize }.`
    )
  if (authorize === "starter" && !requiresSignIn) {
    throw new TypeError(
      `The rule of the job "${name}" is "starter", but the route has no users. Add authenticate, or use "public" with keys that nobody can guess.`
    )
  }
  if (definition.mayStart !== undefined && typeof definition.mayStart !== "function")
    throw new TypeError(`The mayStart of the job "${name}" must be a function.`)
  return definition
}

/** The rule "starter". It allows a key that has no job, so that a user can start one, or learn that theirs is gone. */
const isStarter = (_: string, { job, userId }: { job: StartedJob | undefined; userId: string }): boolean =>
  job === undefined || job.userId === userId

const makeAuthorize = (definition: Definition): ServedJob["authorize"] => {
  // `mayStart` runs as a second rule, after `authorize`. Without one, that rule allows everybody.
  const ruleOf = (authorize: Definition["authorize"] | typeof isStarter = "public"): Rule => ({
    definition: { authorize: typeof authorize === "function" ? authorize.bind(definition) : authorize } as never,
    onTimeout
  })
  const always = ruleOf(definition.authorize === "starter" ? isStarter : definition.authorize)
  const atStart = ruleOf(definition.mayStart)
  return (connection, action, key, job) => {
    const check = (rule: Rule, next: () => Work): Work => ifAllowed(rule, key, connection, next, { action, job })
    const checked = Effect.suspend(() => check(always, () => (action === "start" ? check(atStart, allow) : allow())))
    // Any other failure of a rule becomes a defect. If it stayed a `JobError`, the client would take it for the answer.
    return Effect.catch(checked, (error) => (error instanceof ErrorReply ? Exit.fail(error) : Exit.die(error)))
  }
}

const allow = (): Work => Exit.void

const onTimeout = (connection: Connection): Work => {
  connection.log("Warn", "A job's rule passed ruleTimeout, so a client was told to try again.")
  return Exit.fail(errors.ruleTooSlow)
}
