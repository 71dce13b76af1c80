// One weft node of several, on the PostgreSQL at DATABASE_URL.
import { Hub } from "weft/hub"
import { serveRooms } from "./rooms.ts"

await serveRooms(Hub.layerPostgres({ url: process.env.DATABASE_URL! }))
