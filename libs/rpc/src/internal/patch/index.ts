// JSON Patch (RFC 6902), in which views and the states behind them travel.
export { applyPatch } from "./apply.ts"
export { diff, isWhole } from "./diff.ts"
export { equal as isSameJson, type Json, type Operation } from "./json.ts"
