/** An option that counts something. Throws, naming the option, for what would quietly turn a limit off, as NaN does. */
export const checkLimit = (name: string, value: number, least = 1): number => {
  if (value === Infinity || (Number.isInteger(value) && value >= least)) return value
  throw new RangeError(`${name} is ${value}. Give a whole number from ${least} up, or Infinity for no limit.`)
}
