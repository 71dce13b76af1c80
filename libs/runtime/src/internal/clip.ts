/**
 * Shortens text from a peer to `length`, so it is safe to repeat in a log or a reply. Never splits a surrogate pair.
 */
export const clip = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…` : text
