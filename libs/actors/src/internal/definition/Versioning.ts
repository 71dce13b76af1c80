// Converts stored JSON from the version that wrote it to the version that this program uses. States, entries, stored
// messages and the parts of a job all go through it.
import { checkLimit } from "#runtime"
import type { Versions } from "./Definition.ts"
import { refusePromise } from "./userCode.ts"

export class Versioning {
  readonly version: number
  /** How error messages refer to a value, such as "The state of Room". */
  readonly subject: string
  private readonly owner: string
  private readonly steps: Versions

  /** `owner` names what the versions are of, such as "Room" or "Room.lines". Throws if they cannot work. */
  constructor(owner: string, subject: string, versions: Versions = {}) {
    this.owner = owner
    this.subject = subject
    this.steps = versions
    this.version = checkLimit("version", versions.version ?? 1)
    if (this.version === Infinity) throw new RangeError("version is Infinity. Use a whole number of 1 or more.")
    if (versions.downgrades?.[1] !== undefined) {
      throw new RangeError(
        `${owner} has downgrades[1], but no version is older. Name a downgrade after the version that it reads, such as 2.`
      )
    }
  }

  /** The version as a field of stored JSON. Version 1 is left out, so that such JSON is as the first release wrote it. */
  get stamp(): { readonly version?: number } | undefined {
    return this.version === 1 ? undefined : { version: this.version }
  }

  /** Throws if a step is missing or throws. A step may change `json` in place. */
  convert(json: unknown, storedVersion: number): unknown {
    if (storedVersion === this.version) return json
    this.checkSteps(storedVersion)
    const kind = storedVersion < this.version ? "upgrades" : "downgrades"
    for (let from = storedVersion; from !== this.version; from += kind === "upgrades" ? 1 : -1) {
      const step = this.steps[kind]![from]
      json = refusePromise(step(json as never), `${kind}[${from}] of ${this.owner}`, "Return the JSON itself.")
    }
    return json
  }

  /** Throws unless there is a step for each version between a stored one and this program's. */
  checkSteps(storedVersion: number): void {
    const { subject, version } = this
    const { upgrades, downgrades } = this.steps
    for (let from = storedVersion; from > version; from--) {
      if (downgrades?.[from] !== undefined) continue
      throw new Error(
        `${subject} has version ${storedVersion}, but this program knows only up to ${version}. Run the newer program, or add downgrades[${from}].`
      )
    }
    for (let from = storedVersion; from < version; from++) {
      if (upgrades?.[from] === undefined)
        throw new Error(`${subject} has version ${from}. Add upgrades[${from}], which gives version ${from + 1}.`)
    }
  }
}
