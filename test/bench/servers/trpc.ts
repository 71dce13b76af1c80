// The reference server's Say, on tRPC's adapter for node:http. Like weft, it validates both input and output.
import type { AddressInfo } from "node:net"
import { initTRPC } from "@trpc/server"
import { createHTTPServer } from "@trpc/server/adapters/standalone"
import { z } from "zod"

const Line = z.object({ room: z.string(), text: z.string(), sentAt: z.number(), tags: z.array(z.string()) })
const Said = z.object({ text: z.string(), length: z.int() })

const { router, procedure } = initTRPC.create()
const Say = procedure
  .input(Line)
  .output(Said)
  .mutation(({ input: { text } }) => ({ text, length: text.length }))

const server = createHTTPServer({ router: router({ Say }) })
server.listen(0, "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`)
})
