// The settings of message compression, before and after they are negotiated.

/** Settings of permessage-deflate (RFC 7692). The first four are negotiated, and the rest tune what this side sends. */
export interface CompressionOptions {
  /** The most history that the server's compressor may use, as a power of two from 9 to 15. Default 15. */
  readonly serverMaxWindowBits?: number | undefined
  /** The most history that the client's compressor may use. A client that does not offer to be limited keeps 15. */
  readonly clientMaxWindowBits?: number | undefined
  /** The server compresses each message on its own, so neither side keeps a window for it. Default false. */
  readonly serverNoContextTakeover?: boolean | undefined
  /** The client compresses each message on its own. Default false. */
  readonly clientNoContextTakeover?: boolean | undefined
  /** Only messages larger than this are compressed. 0 compresses all. Default 1,410. */
  readonly thresholdBytes?: number | undefined
  /** Compress binary messages too, not only text. Default false. */
  readonly binary?: boolean | undefined
  /** From 0 (store) to 9 (smallest), or -1 for zlib's own choice, which is the default. */
  readonly level?: number | undefined
  /** The compressor's working memory, from 1 to 9. Default 8. */
  readonly memLevel?: number | undefined
  /** zlib's strategy. Default `"default"`. */
  readonly strategy?: "default" | "filtered" | "huffmanOnly" | "rle" | "fixed" | undefined
}

/** What a handshake agreed on, with this side's tuning. It cannot change while the connection is open. */
export interface Compression extends CompressionOptions {
  /** The server's window, as a power of two. */
  readonly serverMaxWindowBits: number
  /** The client's window, as a power of two. */
  readonly clientMaxWindowBits: number
  /** Whether the server compresses each message on its own. */
  readonly serverNoContextTakeover: boolean
  /** Whether the client compresses each message on its own. */
  readonly clientNoContextTakeover: boolean
  /**
   * Set when the server asked for `clientNoContextTakeover` although the client had not offered it. Safari ignores that
   * request, so the server keeps the client's window anyway.
   */
  readonly keepClientWindow?: boolean | undefined
}
