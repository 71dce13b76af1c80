// The one entry point by which clients and servers support the drafts before RFC 6455.
import { Buffer } from "node:buffer"
import type { Duplex } from "node:stream"
import type { Legacy } from "weft/protocol"
import { HixieStream } from "./HixieStream.ts"

/** A socket whose handshake is complete. `head` holds the bytes that were read after the handshake. */
export interface Opened {
  readonly socket: Duplex
  readonly head: Uint8Array
}

/**
 * Returns a socket that speaks RFC 6455, wrapping the given one if its draft frames messages differently. The wrapper
 * starts reading at once, so create the connection on it synchronously.
 */
export const translateDraft = (
  opened: Opened,
  role: "client" | "server",
  draft: Legacy.Draft | undefined,
  answer?: Legacy.Acceptance["answer"]
): Opened => {
  if (draft === undefined || draft === "hybi-10") return opened
  return { socket: new HixieStream(opened.socket, { draft, role, head: opened.head, answer }), head: Buffer.alloc(0) }
}
