import * as Effect from "effect/Effect"
import { LogToStderr } from "effect/References"

/**
 * Logs a routine step, such as the start of a shutdown. Effect's console loggers write it to stderr, because a program
 * that never fails may be using stdout for its own output.
 */
export const logLifecycle = (message: string, annotations: Record<string, unknown>): Effect.Effect<void> =>
  Effect.provideService(Effect.annotateLogs(Effect.logInfo(message), annotations), LogToStderr, true)
