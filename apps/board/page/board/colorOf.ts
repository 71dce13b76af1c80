// Gives a name the same color in every tab.
export const colorOf = (name: string): string => {
  const hue = Array.from(name).reduce((hue, letter) => (hue * 31 + 47 * letter.codePointAt(0)!) % 360, 0)
  return `oklch(0.52 0.15 ${hue})`
}
