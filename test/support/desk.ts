// An actor that is told its caller's role, and a contract that exposes it.
import { Effect, Schema } from "effect"
import { Actor, Call, Contract } from "weft"
import { Actors } from "weft/actors"

export const Role = Schema.Literals(["editor", "viewer"])

/** Each message replies with its caller as JSON. `Sign` also stores that, so that a resend can be told from a new turn. */
export const messages = {
  Who: Call.make({ output: Schema.String, idempotent: true }),
  Sign: Call.make({ output: Schema.String })
}

export const Desk = Actor.make("Desk", messages, {
  caller: Schema.Struct({ role: Role, since: Schema.optional(Schema.Date) })
})

export const Desks = Contract.make("desks", { actors: [Actor.expose(Desk, ["Who", "Sign"])] })

/** Runs `Desk`, or another version of it that declares another caller. */
export const deskLayer = (actor: Actor.Actor<"Desk", typeof messages> = Desk) =>
  Actors.layer(actor, {
    state: Schema.String,
    initial: () => "",
    on: {
      Who: (_, self) => Effect.succeed(JSON.stringify(self.caller ?? null)),
      Sign: (_, self) => Effect.map(self.set(JSON.stringify(self.caller ?? null)), () => self.state)
    }
  })
