#!/usr/bin/env node
// The entry point of the `weft` command.
import Module from "node:module"

// Most of the start-up time goes to compiling Effect. The compile cache, which Node 20 lacks, applies only to
// modules that are loaded after it is enabled. That is why the imports below are dynamic.
Module.enableCompileCache?.()

const [{ run }, { weft }] = await Promise.all([import("./run.ts"), import("./weft.ts")])
run(weft)
