// One of the views that a contract exposes, with the route's rules for it.
import type * as Cause from "effect/Cause"
import type { ActorHost } from "#actors"
import type { Codec } from "#contract"
import type { Audience, BaseContext, ViewRule } from "../../implementation.ts"
import { checkKnown } from "../checks.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import type { Rule } from "../rules.ts"

type Narrowing = ViewRule<BaseContext, unknown>

export interface ServedView {
  readonly route: RouteConfig
  readonly host: ActorHost
  readonly name: string
  readonly codec: Codec<unknown>
  /** The actor's `authorize`. */
  readonly rule: Rule
  /** Undefined if every viewer sees the whole value. */
  readonly narrowing: Narrowing | undefined
  /** Logs a line that begins with the view's name, and returns its ref. */
  readonly log: (level: "Error" | "Warn", problem: string, cause?: Cause.Cause<unknown>) => string
}

/** Throws if the route's rule names a view that is not exposed, or has only half of what narrowing needs. */
export const narrowingsOf = (route: RouteConfig, actor: string, exposed: ReadonlyArray<string>, rule: Rule) => {
  const given = (rule.definition as { readonly views?: Record<string, Narrowing | undefined> }).views ?? {}
  checkKnown(route.contract.name, `view of ${actor} named`, given, exposed)
  for (const [view, narrowing] of Object.entries(given)) {
    if (narrowing === undefined) continue
    if (typeof narrowing?.audience === "function" && typeof narrowing.narrow === "function") continue
    throw new TypeError(`The rule for the view ${actor}.${view} needs two functions: audience and narrow.`)
  }
  return new Map(Object.entries(given))
}

/** Returns the audience that a viewer belongs to. Throws if the route's function does, or returns no JSON primitive. */
export const audienceOf = ({ narrowing }: ServedView, context: BaseContext): Audience => {
  if (narrowing === undefined) return null
  const audience: unknown = narrowing.audience(context)
  if (audience === null || typeof audience === "string" || typeof audience === "boolean") return audience
  if (typeof audience === "number" && Number.isFinite(audience)) return audience
  // An unhandled rejection would end the process.
  if (audience instanceof Promise) audience.catch(() => {})
  throw new TypeError(`audience must give a string, a finite number, a boolean or null, not ${typeof audience}.`)
}
