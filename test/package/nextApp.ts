// The Next.js app of docs/react.md as a user's project, with the layout and the weft server that the page leaves out.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { findSamples, SAMPLE_PORT } from "../docs/samples.ts"
import { root } from "../support/process.ts"

const samples = findSamples(readFileSync(join(root, "docs/react.md"), "utf8")).filter(
  ({ file }) => file === "contract.ts" || file.startsWith("app/")
)

// The form signs in with a Server Action, which changes the user without a page load.
const layout = `import { cookies } from "next/headers"
import type { ReactNode } from "react"

export const metadata = { icons: "data:," }

async function signIn(form: FormData) {
  "use server"
  const jar = await cookies()
  jar.set("session", String(form.get("user")), { httpOnly: true })
}

export default function Layout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body>
        <form action={signIn}>
          <input name="user" />
        </form>
        {children}
      </body>
    </html>
  )
}
`

// A card whose id starts with @ is for that user alone. Text is stored in capitals, so that a commit differs from its
// prediction. Each sign-in prints a line that says who made it, and how.
const server = `import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Route, Server } from "weft/server"
import { App, Board, Cards, Summary } from "./contract.ts"

const services = Actors.layer(Board, {
  state: Cards,
  initial: () => [],
  on: { Add: (card, self) => self.set([...self.state, { ...card, text: card.text.toUpperCase() }]) },
  views: { cards: (cards) => cards }
}).pipe(
  Layer.merge(Jobs.layer(Summary, { run: (prompt, job) => job.emit(prompt) })),
  Layer.provideMerge([Hub.layerMemory, ActorStore.layerMemory])
)

// The cards are committed, because an actor's first commit starts an epoch, and so sends the whole value.
const addSecrets = Effect.forEach(["ada", "bo"], (user) =>
  Actors.ask(Board, "b1").Add({ id: "@" + user, text: "Secret of " + user, added: new Date("2030-06-01") })
)
const layer = Layer.provideMerge(Layer.effectDiscard(addSecrets), services)

const route = Route.contract("/app", App, {
  authenticate: ({ token, request: { headers } }) => {
    console.log(headers.origin ? "browser" : "Next.js", headers.upgrade ?? "http")
    return { id: token, user: {} }
  },
  actors: {
    Board: {
      authorize: "public",
      views: {
        cards: {
          audience: ({ userId }) => userId,
          narrow: (cards, user) => cards.filter(({ id }) => !id.startsWith("@") || id === "@" + user)
        }
      }
    }
  },
  topics: { notices: "public", cursors: "public" },
  jobs: { Summary: "starter" },
  http: true,
  tokenCookie: "session"
})

await Server.start({ port: 8080, routes: [route], layer, origins: [process.argv[2]] })
`

// Without this, Next.js asks the public registry whether it should be upgraded.
const config = "export default { experimental: { agentUpgrade: false } }"

/** Writes the app, and `server.mjs`, which serves weft on `port` to pages of the origin that is its argument. */
export const writeNextApp = (folder: string, port: number): void => {
  const write = (file: string, code: string) =>
    writeFileSync(join(folder, file), code.replaceAll(SAMPLE_PORT, String(port)))
  mkdirSync(join(folder, "app"))
  for (const { file, code } of samples) write(file, code)
  write("app/layout.tsx", layout)
  write("next.config.mjs", config)
  write("server.mjs", server)
}
