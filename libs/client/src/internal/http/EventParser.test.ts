import { expect, it } from "vitest"
import { EventParser } from "./EventParser.ts"

it("finds the same events wherever the bytes are cut", () => {
  const bytes = Buffer.from(':\n\ndata: {"a":"é🧵"}\n\nevent: x\r\ndata:one\r\ndata:  two\r\n\r\ndata: unfinished\n')
  for (let at = 0; at <= bytes.length; at++) {
    const parser = new EventParser()
    const events = [...parser.push(bytes.subarray(0, at)), ...parser.push(bytes.subarray(at))]
    expect(events).toEqual(['{"a":"é🧵"}', "one\n two"])
  }
})
