// Turns the `url` option into an absolute ws: or wss: URL.

/** Throws if the result is not a WebSocket URL. The error does not repeat the URL, because it may contain a secret. */
export const resolveUrl = (url: string | URL): string => {
  // A page's <base> element counts, as it does for the browser's own WebSocket. A worker has only a location.
  const { document, location } = globalThis as { document?: { baseURI?: string }; location?: { href: string } }
  const base = document?.baseURI ?? location?.href
  let href = ""
  try {
    href = new URL(url, base).href.replace(/^http/, "ws").replace(/#.*/, "")
  } catch {
    // Reported below.
  }
  if (url !== undefined && /^wss?:/.test(href)) return href
  throw new TypeError(
    "url is not a WebSocket URL. Give one such as wss://example.com/chat. A relative one works only in a page."
  )
}
