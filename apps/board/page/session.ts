// Who is signed in, and their client.
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { createContext, useContext, useState } from "react"
import { useClient } from "weft/react"
import { Kanban, User } from "../src/contract.ts"

export const Session = createContext<User | undefined>(undefined)

export const useSession = () => {
  const user = useContext(Session)!
  const token = JSON.stringify(user)
  // The long timeout lets a change that is made offline wait for the connection.
  const client = useClient(Kanban, token, { url: "/kanban", token, callTimeout: "5 minutes" })
  return { client, user, canEdit: user.role === "editor" }
}

const readUser = Schema.decodeUnknownOption(Schema.fromJsonString(User))

/** The user outlasts a reload. Each tab has its own, so that one browser can play two people. */
export const useStoredUser = () => {
  const [user, setUser] = useState(() => Option.getOrUndefined(readUser(sessionStorage.getItem("user"))))
  const store = (user: User | undefined) => {
    sessionStorage.setItem("user", JSON.stringify(user ?? null))
    setUser(user)
  }
  return [user, store] as const
}
