// The public types and constants of WebSocket frames (RFC 6455 §5).

/** One frame, unmasked. */
export interface Frame {
  /** Whether it ends its message. */
  readonly fin: boolean
  /** The reserved bits as a number: RSV1 is 4, RSV2 is 2 and RSV3 is 1. */
  readonly rsv: number
  /** One of `Opcode`, or of `reservedOpcodes`. */
  readonly opcode: number
  /** Unmasked. */
  readonly payload: Uint8Array
}

/** What a close frame says. One with no code is reported as 1005. */
export interface Close {
  /** One of `CloseCode`, or an application's own from 3000 to 4999. */
  readonly code: number
  /** At most 123 bytes, and often empty. */
  readonly reason: string
}

/** A frame to send. Pings, pongs and close frames have functions of their own. */
export interface OutgoingFrame {
  /** `Opcode.continuation` for every frame of a message but the first. */
  readonly opcode: number
  /** A string is sent as UTF-8. */
  readonly payload: string | Uint8Array
  /** Default true. */
  readonly fin?: boolean | undefined
  /** Only bits that `reservedBits` allows. Default 0. */
  readonly rsv?: number | undefined
}

/** As much of one frame as has arrived. `payload` is the part that begins at `offset`. */
export interface FrameChunk extends Frame {
  /** The length of the whole frame's payload. */
  readonly length: number
  /** Where this part begins in the frame's payload. */
  readonly offset: number
}

/** Settings of one message. */
export interface SendOptions {
  /** Overrides the threshold either way. It does nothing unless compression was agreed. */
  readonly compress?: boolean | undefined
}

/** Caps on what the peer sends. A value exactly at a limit is allowed, and `Infinity` turns a limit off. */
export interface Limits {
  /** Default 16 MiB. */
  readonly maxMessageBytes?: number | undefined
  /** Follows `maxMessageBytes` unless set. */
  readonly maxFrameBytes?: number | undefined
  /** Frames in one message, empty ones counted. Default 131,072. */
  readonly maxFragments?: number | undefined
}

/** How frames are checked and made. */
export interface FrameOptions extends Limits {
  /** When false, bad UTF-8 in text and close reasons becomes U+FFFD instead of a fault. Default true. */
  readonly checkUtf8?: boolean | undefined
  /** The RSV bits that a private extension uses, as in `Frame.rsv`. Default 0. */
  readonly reservedBits?: number | undefined
  /** The reserved opcodes (3 to 7, 11 to 15) that a private extension uses. Read them as frames. */
  readonly reservedOpcodes?: ReadonlyArray<number> | undefined
  /** Returns the four bytes that mask a client's next frame. The default is random, as RFC 6455 §10.3 requires. */
  readonly mask?: (() => Uint8Array) | undefined
}

/** The opcodes of RFC 6455 §5.2. */
export const Opcode = {
  /** A later frame of a message. */
  continuation: 0,
  /** The first frame of a message in UTF-8. */
  text: 1,
  /** The first frame of a message of bytes. */
  binary: 2,
  /** Begins or answers the closing handshake. */
  close: 8,
  /** Asks for a pong. */
  ping: 9,
  /** Answers a ping, with its payload. */
  pong: 10
} as const

/** The close codes of RFC 6455 §7.4.1 and the IANA registry. 1004, 1005, 1006 and 1015 are never sent. */
export const CloseCode = {
  /** The connection has served its purpose. */
  normal: 1000,
  /** A server shuts down, or a page is left. */
  goingAway: 1001,
  /** A rule of the protocol was broken. */
  protocolError: 1002,
  /** Text came where only binary is taken, or the reverse. */
  unsupportedData: 1003,
  /** It has no meaning yet. */
  reserved: 1004,
  /** The close frame held no code. */
  noStatus: 1005,
  /** There was no close frame. */
  abnormal: 1006,
  /** A message does not fit its type, such as text that is not UTF-8. */
  invalidPayload: 1007,
  /** A refusal that no other code fits. */
  policyViolation: 1008,
  /** A frame or a message passed a limit. */
  tooLarge: 1009,
  /** The client needs an extension that the server did not agree to. */
  missingExtension: 1010,
  /** The sender failed, through no fault of its peer. */
  internalError: 1011,
  /** The server will be back. */
  serviceRestart: 1012,
  /** Overload. weft closes a slow consumer with it. */
  tryAgainLater: 1013,
  /** A proxy got a bad answer from the server behind it. */
  badGateway: 1014,
  /** TLS could not be set up. */
  tlsFailure: 1015
} as const
