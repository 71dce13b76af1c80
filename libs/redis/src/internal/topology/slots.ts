// The slot of a key or channel on a Redis Cluster, as "Key distribution model" in the cluster specification gives it.
// The `redis` package does not export its own function for this.

export const CLUSTER_SLOTS = 16_384

/** CRC-16/XMODEM of each single byte. */
const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1
  return crc
})

/** If the name has a hash tag, which is some text in its first pair of braces, only the tag counts. */
export const clusterSlotOf = (name: string): number => {
  const open = name.indexOf("{")
  const close = open < 0 ? -1 : name.indexOf("}", open)
  let crc = 0
  for (const byte of Buffer.from(close > open + 1 ? name.slice(open + 1, close) : name)) {
    crc = ((crc & 0xff) << 8) ^ CRC_TABLE[(crc >> 8) ^ byte]
  }
  return crc % CLUSTER_SLOTS
}
