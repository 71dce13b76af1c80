import { join } from "node:path"
import ts from "typescript"
import { root } from "../support/process.ts"

const { config } = ts.readConfigFile(join(root, "tsconfig.base.json"), (path) => ts.sys.readFile(path))
const base = ts.convertCompilerOptionsFromJson(config.compilerOptions, root).options

/** What one program has parsed serves the next. */
const parsed = new Map<string, ts.SourceFile | undefined>()

interface CompilerError {
  readonly message: string
  /** The source, from where the error starts. */
  readonly rest: string
}

/** Type-checks the sources as files of one program, and gives the compiler's messages for each. */
export const compile = (sources: ReadonlyArray<string>, more: ts.CompilerOptions = {}): Array<Array<string>> =>
  diagnose(sources, more).map((errors) => errors.map(({ message }) => message))

/** Like `compile`, but also tells where each error is. */
export const diagnose = (
  sources: ReadonlyArray<string>,
  more: ts.CompilerOptions = {}
): Array<Array<CompilerError>> => {
  const options = { ...base, noUnusedLocals: false, ...more }
  const paths = sources.map((_, index) => join(import.meta.dirname, `case${index}.ts`))
  const files = ts.createCompilerHost(options)
  const program = ts.createProgram(paths, options, {
    ...files,
    // Most of Effect's text is comments.
    jsDocParsingMode: ts.JSDocParsingMode.ParseForTypeErrors,
    getSourceFile: (path, language) => {
      if (paths.includes(path)) return ts.createSourceFile(path, sources[paths.indexOf(path)], language)
      if (!parsed.has(path)) parsed.set(path, files.getSourceFile(path, language))
      return parsed.get(path)
    }
  })
  return paths.map((path) => {
    const file = program.getSourceFile(path)!
    const diagnostics = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]
    return diagnostics.map(({ messageText, start }) => ({
      message: ts.flattenDiagnosticMessageText(messageText, "\n"),
      rest: file.text.slice(start)
    }))
  })
}
