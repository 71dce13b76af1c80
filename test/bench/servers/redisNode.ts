// One weft node of several, on the Redis at REDIS_URL.
import { RedisHub } from "weft/redis"
import { serveRooms } from "./rooms.ts"

await serveRooms(RedisHub.layer({ url: process.env.REDIS_URL! }))
