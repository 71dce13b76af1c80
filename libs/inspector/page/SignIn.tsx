// Asks for the token.
import { useState } from "react"
import { type Client, connect, messageOf } from "./session.ts"

export const SignIn = (props: {
  readonly problem: string | undefined
  readonly onProblem: (problem: string | undefined) => void
  readonly onSignedIn: (client: Client) => void
}) => {
  const [isWaiting, setWaiting] = useState(false)
  const submit = (form: HTMLFormElement): void => {
    setWaiting(true)
    props.onProblem(undefined)
    connect(form.querySelector("input")!.value.trim()).then(props.onSignedIn, (error: unknown) => {
      setWaiting(false)
      props.onProblem(messageOf(error))
    })
  }
  return (
    <main className="sign-in">
      <form
        className="card"
        onSubmit={(event) => {
          event.preventDefault()
          if (!isWaiting) submit(event.currentTarget)
        }}
      >
        <h1 className="brand">
          weft <span>inspector</span>
        </h1>
        <label htmlFor="token">Token</label>
        {/* It has no name, so no submission of the form could put it in a URL. */}
        <input id="token" type="password" autoComplete="current-password" required autoFocus />
        {props.problem !== undefined && (
          <p className="problem" role="alert">
            {props.problem}
          </p>
        )}
        <button className="primary">{isWaiting ? "Signing in…" : "Sign in"}</button>
        <p className="note">This page forgets the token when you close or reload it.</p>
      </form>
    </main>
  )
}
