// The inspector's page. It asks for the token, and then shows the dashboard for as long as the server accepts that.
import { useState } from "react"
import { createRoot } from "react-dom/client"
import { Dashboard } from "./Dashboard.tsx"
import type { Client } from "./session.ts"
import { SignIn } from "./SignIn.tsx"

const App = () => {
  const [client, setClient] = useState<Client>()
  const [problem, setProblem] = useState<string>()
  const signOut = (why?: string): void => {
    client?.close()
    setClient(undefined)
    setProblem(why)
  }
  if (client === undefined) return <SignIn problem={problem} onProblem={setProblem} onSignedIn={setClient} />
  return <Dashboard client={client} onSignOut={signOut} />
}

createRoot(document.getElementById("root")!).render(<App />)
