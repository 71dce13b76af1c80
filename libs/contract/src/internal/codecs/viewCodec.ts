// Looks up the codec of a view, for code that knows the view's name only at run time.
import { IS_PRODUCTION_PAGE } from "#runtime"
import type { Codec } from "./Codec.ts"

/** Throws if the actor declares no such view. */
export const viewCodec = (actor: { readonly name: string; readonly views: object }, view: string): Codec<unknown> => {
  if (IS_PRODUCTION_PAGE || Object.hasOwn(actor.views, view)) return Reflect.get(actor.views, view) as Codec<unknown>
  throw new TypeError(`The actor ${actor.name} has no view "${view}". Declare it under views, in Actor.make.`)
}
