// Runs a command, handles signals, and turns the outcome into a line on standard error and an exit status.
import * as NodeServices from "@effect/platform-node/NodeServices"
import * as Cause from "effect/Cause"
import * as CliConfig from "effect/cli/CliConfig"
import * as CliError from "effect/cli/CliError"
import * as CliOutput from "effect/cli/CliOutput"
import * as Command from "effect/cli/Command"
import * as GlobalFlag from "effect/cli/GlobalFlag"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { createRequire } from "node:module"
import { Failure, messageOf } from "./Failure.ts"
import { status } from "./output.ts"

const { version } = createRequire(import.meta.url)("weft/package.json") as { version: string }

const builtIns = [GlobalFlag.Help, GlobalFlag.Version, GlobalFlag.Completions, GlobalFlag.LogLevel]

// A usage error is reported in one line, like any other failure. By default it would also print help to the output.
const presenter: CliOutput.Presenter = {
  present: (event) => (event._tag === "InvalidInvocation" ? Effect.void : CliOutput.defaultPresenter.present(event))
}

/** Prints an error, and returns the exit status for it. */
const reportError = (error: unknown): number => {
  if (!CliError.isCliError(error) || error._tag !== "ShowHelp") {
    status(`weft: ${messageOf(error)}`)
    return (error instanceof Failure && error.exitCode) || 1
  }
  if (error.errors.length === 0) return 0
  const problem = error.errors[0].message.trim().replace(/(?<![.?])$/, ".")
  status(`weft: ${problem} See "${error.commandPath.join(" ")} --help".`)
  return 2
}

// Writes to a pipe may still be queued.
const exitWhenFlushed = (code: number): void =>
  void process.stdout.write("", () => process.stderr.write("", () => process.exit(code)))

/** Runs the command line, and ends the process. A signal interrupts the command, and a second one exits at once. */
export const run = <Name extends string, Input, Context, E>(
  command: Command.Command<Name, Input, Context, E, Command.Environment>
): void => {
  const fiber = Command.runWith(command, { version })(process.argv.slice(2)).pipe(
    Effect.provideService(CliOutput.Presenter, presenter),
    Effect.provideService(CliConfig.CliConfig, { builtIns }),
    Effect.provide(NodeServices.layer),
    Effect.runFork
  )
  let stoppedWith: number | undefined
  const stop = (code: number): void => {
    stoppedWith ??= code
    fiber.interruptUnsafe()
  }
  const onSignal = (code: number) => (): void => (stoppedWith === undefined ? stop(code) : process.exit(1))
  process.on("SIGINT", onSignal(1)).on("SIGTERM", onSignal(0))
  process.on("uncaughtException", (error) => exitWhenFlushed(reportError(error)))
  // EPIPE is not a failure: a reader such as `head` closes the pipe once it has enough.
  process.stdout.on("error", (error: NodeJS.ErrnoException) =>
    stop(stoppedWith ?? (error.code === "EPIPE" ? 0 : reportError(error)))
  )
  process.stderr.on("error", () => {})

  // This timer keeps the process alive. A client that is waiting to reconnect may have nothing else that does.
  setInterval(() => {}, 2 ** 30)
  fiber.addObserver((exit) => {
    if (Exit.isSuccess(exit)) exitWhenFlushed(0)
    else
      exitWhenFlushed(Cause.hasInterruptsOnly(exit.cause) ? (stoppedWith ?? 1) : reportError(Cause.squash(exit.cause)))
  })
}
