// One file for all, so that the compiler loads and parses once.
import "./actorRoutes.ts"
import "./actors.ts"
import "./client.ts"
import "./clientViews.ts"
import "./collections.ts"
import "./contract.ts"
import "./server.ts"
import "./views.ts"
