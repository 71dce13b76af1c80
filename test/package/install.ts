// Installs weft as a user does. All of it happens outside the repository, where nothing resolves to our node_modules.
import { execFile, spawnSync } from "node:child_process"
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { delimiter, dirname, join, relative } from "node:path"
import { pathToFileURL } from "node:url"
import { promisify } from "node:util"
import { expect, type TestContext, vi } from "vitest"
import { root } from "../support/process.ts"
import { findPrograms } from "../support/programs.ts"

export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))

// A user has neither our tools on the PATH, nor the settings of `weft serve` or of a git hook that runs these tests.
const path = process.env.PATH!.split(delimiter).filter((folder) => !folder.endsWith(join("node_modules", ".bin")))
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^(WEFT_|GIT_|NODE_(ENV|OPTIONS)$|FORCE_COLOR$)/.test(name)
)
const env = { ...Object.fromEntries(inherited), NO_COLOR: "1", NEXT_TELEMETRY_DISABLED: "1" }

/** Starts a program, with the binary `node` as the first Node on its PATH. */
export const start = (cwd: string, [file, ...args]: ReadonlyArray<string>, node?: string) => {
  const PATH = [...(node === undefined ? [] : [dirname(node)]), ...path].join(delimiter)
  return promisify(execFile)(file, args, { cwd, env: { ...env, PATH }, maxBuffer: 2 ** 24 })
}

/** Gives a program's standard output, or throws with all that it printed. */
export const run = (cwd: string, command: ReadonlyArray<string>, node?: string): Promise<string> =>
  start(cwd, command, node).then(
    ({ stdout }) => stdout,
    (error) => Promise.reject(new Error(`${error.message}${error.stdout}`))
  )

/** Waits until a server answers at `url`, and ends it with the test. */
export const serving = async (server: ReturnType<typeof start>, url: string, { onTestFinished }: TestContext) => {
  const ended = server.then(
    ({ stderr }) => stderr,
    (error) => error.message
  )
  onTestFinished(async () => {
    // Not SIGKILL, because `next dev` must end a child of its own.
    server.child.kill()
    await ended
  })
  const answers = async () => (server.child.exitCode === null ? fetch(url).then(() => undefined) : ended)
  expect(await vi.waitFor(answers, { timeout: 60_000, interval: 100 }), "The server ended").toBeUndefined()
}

const npm = (cwd: string, ...args: Array<string>) =>
  run(cwd, ["npm", ...args, "--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"])

const project = (folder: string): string => {
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }))
  return folder
}

/** Copies the working tree without what git ignores, so that no build here touches the `dist/` of other tests. */
export const snapshot = async (folder: string): Promise<string> => {
  const listed = await run(root, ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"])
  for (const file of listed.split("\0")) {
    if (file === "" || !existsSync(join(root, file))) continue
    cpSync(join(root, file), join(folder, file), { preserveTimestamps: true })
  }
  return folder
}

/** Packs a snapshot. It gets our `dist/` less what has lost its source, so its build has little to do. */
export const pack = async (source: string): Promise<string> => {
  const filter = (_: string, to: string) =>
    to.endsWith(".tsbuildinfo") ||
    existsSync(join(source, relative(join(source, "dist"), to)).replace(/\.(js|d\.ts)(\.map)?$/, ".ts"))
  cpSync(join(root, "dist"), join(source, "dist"), { recursive: true, preserveTimestamps: true, filter })
  symlinkSync(join(root, "node_modules"), join(source, "node_modules"))
  await npm(source, "pack")
  return join(source, `weft-${manifest.version}.tgz`)
}

/** Makes a repository of a snapshot. Gives its URL. */
export const commit = async (source: string): Promise<string> => {
  // npm installs a repository's dev dependencies to build it. Hundreds serve only the tests, and `npm ci` tries those.
  const needed = [
    "node",
    "typescript",
    "@types/node",
    "esbuild",
    "react-dom",
    ...Object.keys(manifest.peerDependencies)
  ]
  const devDependencies = Object.fromEntries(needed.map((name) => [name, manifest.devDependencies[name]]))
  writeFileSync(join(source, "package.json"), JSON.stringify({ ...manifest, devDependencies }))
  const settings = ["user.name=weft", "user.email=weft@example.com", "commit.gpgsign=false"].flatMap((s) => ["-c", s])
  for (const args of [["init"], ["add", "."], ["commit", "--no-verify", "-m", "Snapshot"]]) {
    await run(source, ["git", ...settings, ...args])
  }
  return `git+${pathToFileURL(source).href}`
}

/** Installs weft in an empty folder, with its required peers at the versions that we test, and any `others`. */
export const install = async (folder: string, weft: string, others: ReadonlyArray<string> = []): Promise<string> => {
  const beside = ["effect", "@effect/platform-node", "@types/node"]
  await npm(
    project(folder),
    "install",
    weft,
    ...others,
    ...beside.map((name) => `${name}@${manifest.devDependencies[name]}`)
  )
  return folder
}

/** The oldest Node 20 on PATH that weft supports. */
export const findNode20 = (): string | undefined => {
  const [, least] = /^>=20\.(\d+)$/.exec(manifest.engines.node)!
  const minorOf = (node: string) =>
    Number(/^v20\.(\d+)/.exec(String(spawnSync(node, ["--version"], { env }).stdout))?.[1])
  return findPrograms("node")
    .map((node) => ({ node, minor: minorOf(node) }))
    .filter(({ minor }) => minor >= Number(least))
    .sort((a, b) => a.minor - b.minor)[0]?.node
}
