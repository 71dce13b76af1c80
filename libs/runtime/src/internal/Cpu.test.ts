import { expect, it } from "vitest"
import { makeWorkClock, nextPass } from "../../../../test/support/workClock.ts"
import { Cpu, MESSAGE_WEIGHT } from "./Cpu.ts"

const HEAVY = 1_000_000

const setUp = () => {
  const { clock, counts, work } = makeWorkClock()
  const cpu = Cpu.of(clock)
  const done: Array<string> = []
  const queue = (name: string, weight: number, millis: number, goesFirst = false): void =>
    cpu.queueTurn(weight, (turn) => void (work(millis), done.push(name), turn.end()), goesFirst)
  return { cpu, counts, work, done, queue }
}

it("runs one slice of a lane in each pass, in order", async () => {
  const { done, queue } = setUp()
  for (const name of "abcde") queue(name, HEAVY, 2.5)
  queue("first", HEAVY, 2.5, true)
  await nextPass()
  expect(done).toEqual(["first", "a"])
  await nextPass()
  expect(done).toEqual(["first", "a", "b", "c"])
})

it("gives light work a turn at once, however much heavy work waits", async () => {
  const { cpu, queue } = setUp()
  for (let index = 0; index < 300; index++) queue("heavy", HEAVY, 5)
  await nextPass()
  expect(cpu.tryTurn(HEAVY)).toBeUndefined()
  expect(cpu.tryTurn(MESSAGE_WEIGHT)).toBeDefined()
})

it("gives two busy lanes the same time, although one's turns are far longer", async () => {
  const { done, queue } = setUp()
  for (let index = 0; index < 200; index++) queue("light", 0, 1)
  for (let index = 0; index < 2; index++) queue("heavy", HEAVY, 100)
  await expect.poll(() => done.length).toBe(202)
  expect(done.lastIndexOf("heavy") - done.indexOf("heavy") - 1).toBe(100)
})

it("forgives a light turn one long interruption", async () => {
  const { cpu, work } = setUp()
  const turn = cpu.tryTurn(0)!
  work(1000)
  expect(turn.end(500)).toBe(1000)
  await nextPass()
  expect(cpu.tryTurn(0)).toBeDefined()
})

it("does not charge a turn for those within it", () => {
  const { cpu, work } = setUp()
  const [outer, inner] = [cpu.tryTurn(0)!, cpu.tryTurn(HEAVY)!]
  work(50)
  inner.end()
  expect(outer.end(500)).toBe(0)
  expect(cpu.tryTurn(0)).toBeDefined()
})

it("ends a turn of small messages on time, and seldom reads the clock", () => {
  const { cpu, counts, work } = setUp()
  const turn = cpu.tryTurn(0)!
  let messages = 0
  for (; !turn.isOver; messages++) {
    work(0.001)
    turn.add(MESSAGE_WEIGHT)
  }
  expect(messages).toBeGreaterThanOrEqual(5000)
  expect(messages).toBeLessThan(5040)
  expect(counts.readings).toBeLessThan(messages / 25)
})
