// Compiles the native loop into dist/native, if this is Linux and has a C compiler and Node's headers. weft works without
// it, so this never fails an install. With --sanitize it builds in the sanitizers, and then a failure is an error.
import { spawnSync } from "node:child_process"
import { existsSync, mkdirSync, realpathSync, renameSync, rmSync } from "node:fs"
import { delimiter, dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

const root = fileURLToPath(new URL("..", import.meta.url))
const source = join(root, "libs/io/src/internal/native/loop.c")
const binary = join(root, `dist/native/linux-${process.arch}.node`)
const sanitizes = process.argv.includes("--sanitize")

// Node's own installers put the headers beside it, but its npm package has none. Those of any Node will do, because the
// loop uses only Node-API and libuv, whose binary interfaces are stable.
const findHeaders = () => {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "node"))
  return [process.execPath, process.env.npm_node_execpath ?? "", ...onPath]
    .filter((node) => existsSync(node))
    .map((node) => join(dirname(realpathSync(node)), "../include/node"))
    .find((folder) => existsSync(join(folder, "node_api.h")))
}

/** Returns why the binary could not be built, or undefined if it was. */
const build = () => {
  if (process.platform !== "linux") return "it is for Linux only"
  const headers = findHeaders()
  if (headers === undefined) return "Node's headers are not installed"
  const compiler = process.env.CC || "cc"
  const mode = sanitizes
    ? ["-O1", "-g", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    : ["-O2"]
  const flags = [...mode, "-std=c11", "-Wall", "-shared", "-fPIC", "-fvisibility=hidden", "-isystem", headers]
  // Writing over the binary would crash a process that has it loaded, so a new file takes its place.
  const temporary = `${binary}.${process.pid}`
  mkdirSync(dirname(binary), { recursive: true })
  const { error, status, stderr } = spawnSync(compiler, [...flags, "-o", temporary, source], { encoding: "utf8" })
  if (status === 0) return renameSync(temporary, binary)
  rmSync(temporary, { force: true })
  return error === undefined ? `${compiler} failed:\n${stderr.trim()}` : `there is no C compiler named ${compiler}`
}

const problem = build()
if (problem !== undefined) {
  console.error(`weft will use Node's sockets. Its native loop was not built, because ${problem}.`)
  if (sanitizes) process.exitCode = 1
}
