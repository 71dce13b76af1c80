// What weft's other libraries import from this one, as `#runtime`. It knows nothing of messaging, and none of it is
// public.
export { type Backoff, backoffMillis } from "./internal/backoff.ts"
export { clip } from "./internal/clip.ts"
export { checkLimit, checkMillis, millisOf } from "./internal/checkOptions.ts"
export { RateLimitedLog } from "./internal/RateLimitedLog.ts"
export { asyncDisposes, disposes } from "./internal/dispose.ts"
export { BUCKET_MILLIS, CurrentMeter, Meter } from "./internal/Meter.ts"
export { shortLived } from "./internal/shortLived.ts"
export { systemClock } from "./internal/systemClock.ts"
export { monotonicMillis, Timer, type TimerClock } from "./internal/Timer.ts"
export { continuing, currentTraceparent, hasTracer, traceparentOf } from "./internal/traceparent.ts"
export { IS_PRODUCTION_PAGE } from "#runtime/build"
