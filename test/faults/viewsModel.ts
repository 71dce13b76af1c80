// Decides whether a value that a watcher was shown is one that it may be shown. The order of commits comes from
// triggers in the database, so the model relies on nothing that weft reports about itself.
import { isDeepStrictEqual } from "node:util"
import { expect } from "vitest"
import type { ViewState } from "weft/client"
import type { Postgres } from "../support/postgres.ts"
import { type Ids, type MessageName, type Team, visibleTo } from "./viewsContract.ts"

/** A message of one client. Its times are steps of that client, which counts each thing that it does or sees. */
export interface Write {
  readonly name: MessageName
  readonly id: string
  readonly madeAt: number
  /** Infinity until the promise has settled. */
  settledAt: number
  /** "Success", or the error's tag. */
  outcome?: string
}

/** A state that a store emitted, or held when a promise settled. */
export interface Sighting {
  readonly at: number
  readonly state: ViewState<Ids>
}

/** What one watcher did and saw. */
export interface Witness {
  readonly name: string
  /** The audiences that it belongs to at some time. */
  readonly teams: ReadonlyArray<Team>
  readonly writes: ReadonlyArray<Write>
  readonly predicts: boolean
  readonly sightings: ReadonlyArray<Sighting>
}

interface Commit {
  readonly version: number
  readonly ids: Ids
  /** The id of the successful message that made it. A cluster also commits the replies that are errors. */
  readonly writeId: string | null
}

/** Has the database keep every version of the actor's row, and the reply that was committed with it. */
export const recordCommits = (postgres: Postgres, url: string): Promise<string> =>
  postgres.psql(
    url,
    `CREATE TABLE seen_rows (tx BIGINT, version BIGINT, state TEXT);
    CREATE TABLE seen_replies (tx BIGINT, reply TEXT);
    CREATE FUNCTION see_row() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN INSERT INTO seen_rows VALUES (txid_current(), NEW.version, NEW.state); RETURN NULL; END';
    CREATE FUNCTION see_reply() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN INSERT INTO seen_replies VALUES (txid_current(), NEW.reply); RETURN NULL; END';
    CREATE TRIGGER see AFTER INSERT OR UPDATE ON weft_actors FOR EACH ROW EXECUTE FUNCTION see_row();
    CREATE TRIGGER see AFTER INSERT OR UPDATE ON weft_once FOR EACH ROW EXECUTE FUNCTION see_reply()`
  )

/** Returns the recorded commits in order, after one that stands for the actor before it had a row. */
export const readCommits = async (postgres: Postgres, url: string): Promise<Array<Commit>> => {
  const rows = await postgres.psql(
    url,
    `SELECT json_agg(json_build_object('version', version, 'ids', coalesce(state::json -> 'ids', '[]'),
      'writeId', reply::json) ORDER BY version) FROM seen_rows LEFT JOIN seen_replies
      ON seen_rows.tx = seen_replies.tx AND json_typeof(reply::json) = 'string'`
  )
  return [{ version: 0, ids: [], writeId: null }, ...JSON.parse(rows)]
}

/** Clients predict that every message but Clear appends, so three kinds of prediction turn out wrong. */
export const predict = (ids: Ids, name: MessageName, id: string): Ids => (name === "Clear" ? [] : [...ids, id])

const OUTCOMES: Record<MessageName, string> = {
  Append: "Success",
  AppendAndDie: "Success",
  Clear: "Success",
  Ignore: "Success",
  Decline: "Declined",
  Forbid: "RequestRefused"
}

const changesState = ({ name }: Pick<Write, "name">): boolean => name !== "Ignore" && OUTCOMES[name] === "Success"

export class Model {
  private readonly commits: ReadonlyArray<Commit>
  /** The version that each message committed, by its id. */
  private readonly versions: Map<string | null, number>

  constructor(commits: ReadonlyArray<Commit>) {
    this.commits = commits
    this.versions = new Map(commits.map(({ writeId, version }) => [writeId, version]))
  }

  /** Checks that each message ended as it should, and that the store holds the effect of each success exactly once. */
  checkStore(writes: ReadonlyArray<Pick<Write, "name" | "id" | "outcome">>): void {
    const unexpected = writes.filter(({ name, outcome }) => outcome !== OUTCOMES[name])
    // If the rule refuses a resend, the client cannot know what became of the first attempt.
    expect(unexpected.filter(({ name, outcome }) => name !== "Forbid" || outcome !== "OutcomeUnknown")).toEqual([])
    const succeeded = new Map(writes.filter(({ outcome }) => outcome === "Success").map((write) => [write.id, write]))
    let ids: Ids = []
    for (const commit of this.commits) {
      if (commit.writeId !== null) {
        const write = succeeded.get(commit.writeId)!
        expect(succeeded.delete(commit.writeId), `${commit.writeId} succeeded, and is committed once`).toBe(true)
        if (changesState(write)) ids = predict(ids, write.name, write.id)
      }
      expect(commit.ids, `the state at ${commit.version}`).toEqual(ids)
    }
    expect([...succeeded.keys()], "successes without a commit").toEqual([])
  }

  /** Throws at the first sighting that breaks a promise. */
  checkWitness(witness: Witness): void {
    let lastRevision = 0
    for (const { at, state } of witness.sightings) {
      if (state._tag === "Loading") continue
      const fail = (problem: string): never => {
        const near = witness.writes.filter(({ madeAt, settledAt }) => madeAt < at && settledAt > at - 20)
        const writes = near.map((write) => JSON.stringify({ ...write, version: this.versions.get(write.id) }))
        throw new Error(`${witness.name}, step ${at}: ${problem}\n${JSON.stringify(state)}\n${writes.join("\n")}`)
      }
      if (state._tag === "Failed") return fail("the store failed.")
      const index = this.commits.findIndex(({ version }) => version === state.revision)
      if (index < 0) fail("its revision was never committed.")
      if (state.revision < lastRevision) fail(`its revision went back from ${lastRevision}.`)
      lastRevision = state.revision
      const isExplained = witness.teams.some((team) =>
        this.basesFrom(index, team).some((base) => this.explains(base, witness, at, state))
      )
      if (!isExplained) fail(`no commit explains its value. The stored one was ${this.commits[index].ids.join()}.`)
    }
  }

  /** A watcher is sent nothing while its value stays the same, so a revision may stand for a later commit. */
  private basesFrom(index: number, team: Team): Array<Commit> {
    const ids = visibleTo(this.commits[index].ids, team)
    return this.commits
      .slice(index, index + 100)
      .filter((commit) => isDeepStrictEqual(visibleTo(commit.ids, team), ids))
      .map((commit) => ({ ...commit, ids }))
  }

  /** Whether the value is this commit, followed by the client's own messages that the commit does not hold. */
  private explains(base: Commit, witness: Witness, at: number, state: { _tag: string; value: Ids }): boolean {
    const made = witness.writes.filter(({ madeAt }) => madeAt < at)
    const later = made.filter(({ id }) => (this.versions.get(id) ?? Infinity) > base.version)
    if (!witness.predicts) {
      // Read your writes. A stale store makes no such claim.
      const lacksWrite = later.some((write) => changesState(write) && write.settledAt < at)
      return isDeepStrictEqual(state.value, base.ids) && !(state._tag === "Live" && lacksWrite)
    }
    // A wrong prediction may show until its message is refused. That of a message which succeeded may stay for as long
    // as the store cannot move to a newer commit: while it is stale, or has other predictions to place.
    const mayBeBehind = state._tag === "Stale" || made.some(({ settledAt }) => settledAt > at)
    // A store that opens while its watch is down starts from the last value that came, and has no prediction of the
    // messages that succeeded since. Like a plain store, it may lack those for as long as it is stale.
    const mayLack = ({ settledAt }: Write): boolean => state._tag === "Stale" && settledAt < witness.sightings[0].at
    const shows = (write: Write): boolean =>
      (changesState(write) && !mayLack(write)) ||
      (state.value.includes(write.id) && (write.settledAt > at || (write.name === "Ignore" && mayBeBehind)))
    const expected = later.filter(shows).reduce((ids, { name, id }) => predict(ids, name, id), base.ids)
    return isDeepStrictEqual(state.value, expected)
  }
}
