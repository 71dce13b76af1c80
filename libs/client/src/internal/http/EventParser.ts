// Finds the data of each server-sent event in the bytes of a response (HTML Standard §9.2.6). Other fields, and
// comments, are skipped.

/** The most text that one event may hold. It is far above any `maxMessageBytes` that a client could cope with. */
const MAX_EVENT_LENGTH = 2 ** 27

export class EventParser {
  readonly #decoder = new TextDecoder()
  /** The line that has begun and not ended. */
  #partial = ""
  /** The data of the event that has begun and not ended. */
  #data: string | undefined = undefined

  /** Returns the events that these bytes complete. Throws if an event is too long. */
  push(bytes: Uint8Array): Array<string> {
    const lines = this.#decoder.decode(bytes, { stream: true }).split("\n")
    lines[0] = this.#partial + lines[0]
    this.#partial = lines.pop()!
    const events: Array<string> = []
    for (const raw of lines) {
      const line = raw.endsWith("\r") ? raw.slice(0, -1) : raw
      if (line.startsWith("data:")) {
        const value = line.slice(line[5] === " " ? 6 : 5)
        this.#data = this.#data === undefined ? value : `${this.#data}\n${value}`
      } else if (line === "" && this.#data !== undefined) {
        events.push(this.#data)
        this.#data = undefined
      }
    }
    if (this.#partial.length + (this.#data?.length ?? 0) > MAX_EVENT_LENGTH)
      throw new RangeError("An event is too long.")
    return events
  }
}
