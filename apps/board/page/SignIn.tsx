// A stand-in for sign-in, which asks for a name and a role.
import { useState } from "react"
import type { User } from "../src/contract.ts"
import { Icon } from "./ui/Icon.tsx"
import { TextForm } from "./ui/TextForm.tsx"

const roles = [
  { role: "editor", title: "Editor", detail: "Changes boards" },
  { role: "viewer", title: "Viewer", detail: "Only watches" }
] as const

export function SignIn({ onSignIn }: { onSignIn: (user: User) => void }) {
  const [chosen, choose] = useState<User["role"]>("editor")
  return (
    <main className="sign-in panel">
      <h1 className="brand">
        <Icon name="logo" /> weft board
      </h1>
      <p className="muted">This is a stand-in for sign-in: there is no password, and you pick your own role.</p>
      <fieldset aria-label="Role">
        {roles.map(({ role, title, detail }) => (
          <label key={role}>
            <input type="radio" name="role" checked={role === chosen} onChange={() => choose(role)} />
            <b>{title}</b> <small>{detail}</small>
          </label>
        ))}
      </fieldset>
      <TextForm
        kind="name"
        label="Your name"
        action="Join"
        autoFocus
        onSubmit={(name) => onSignIn({ name, role: chosen })}
      />
    </main>
  )
}
