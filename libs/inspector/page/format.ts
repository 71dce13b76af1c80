// Writes numbers, sizes and times briefly.
const precise = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 })

export const count = (value: number): string => value.toLocaleString("en", { maximumFractionDigits: 0 })

export const rate = (value: number): string =>
  value >= 10 ? count(value) : value.toLocaleString("en", { maximumFractionDigits: 1 })

export const percent = (share: number): string => `${Math.round(share * 100)}%`

export const bytes = (value: number): string => {
  const power = Math.min(3, Math.max(0, Math.floor(Math.log10(value) / 3)))
  return `${power === 0 ? count(value) : precise.format(value / 1000 ** power)} ${["B", "kB", "MB", "GB"][power]}`
}

export const duration = (millis: number): string => {
  if (millis < 1) return `${Number(millis.toFixed(2))} ms`
  if (millis < 1000) return `${precise.format(millis)} ms`
  const seconds = millis / 1000
  if (seconds < 60) return `${seconds < 10 ? Number(seconds.toFixed(1)) : Math.floor(seconds)} s`
  const [days, hours, minutes] = [seconds / 86_400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor)
  if (days > 0) return `${days} d ${hours} h`
  return hours > 0 ? `${hours} h ${minutes} min` : `${minutes} min ${Math.floor(seconds % 60)} s`
}

/** In the browser's time zone. */
export const timeOfDay = (at: number): string => new Date(at).toLocaleTimeString("en-GB")

export const relativeTime = (at: number, now: number): string =>
  at > now ? `in ${duration(at - now)}` : `${duration(now - at)} ago`
