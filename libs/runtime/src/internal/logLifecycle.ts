import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { LogToStderr } from "effect/References"

/**
 * Logs a routine step, such as the start of a shutdown. Effect's console loggers write it to stderr, unless the program
 * has set `LogToStderr` itself. A program that never fails may be using stdout for its own output.
 */
export const logLifecycle = (message: string, annotations: Record<string, unknown>): Effect.Effect<void> =>
  Effect.withFiber((fiber) => {
    const line = Effect.annotateLogs(Effect.logInfo(message), annotations)
    return Effect.provideService(line, LogToStderr, Context.getOrUndefined(fiber.context, LogToStderr) ?? true)
  })
