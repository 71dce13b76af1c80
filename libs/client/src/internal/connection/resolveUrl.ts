// The URL may hold a secret, so the error does not repeat it.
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
