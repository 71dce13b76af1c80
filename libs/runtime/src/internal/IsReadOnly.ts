// Whether layers are being built only to read what is stored, as in a dry run. They then create and change nothing.
import * as Context from "effect/Context"

export const IsReadOnly = Context.Reference<boolean>("weft/IsReadOnly", { defaultValue: () => false })
