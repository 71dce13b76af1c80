// Crowds whose sum takes more memory than the server has.
import { frame, request, times } from "./abusePeers.ts"
import { countReplies, type Crowd, gather } from "./crowdPeers.ts"

/** The frames of many messages. All clients write the same buffer, so the crowd's own process stays small. */
const framesOf = (texts: ReadonlyArray<string>): Buffer => Buffer.concat(texts.map((text) => frame(0x81, text)))

export const crowdsOfMemory: Record<string, Crowd> = {
  "calls queued behind a slow one": (url, scale) => {
    const calls = times(250, (id) => request(id, "Length", { text: "x".repeat(16_000) }))
    const bytes = framesOf([request(-1, "Wait", { millis: 5000 }), ...calls])
    return gather(`${url}/typed`, 150 * scale, (peer, tally) => {
      void peer.write(bytes)
      return countReplies(peer, 251, tally)
    })
  }
}
