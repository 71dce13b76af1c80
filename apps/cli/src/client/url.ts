// Parses a server's address from the command line, and shows it without secrets.
/** Returns undefined for an invalid address. With no scheme, port 443 means `wss:` and any other port means `ws:`. */
export const parseUrl = (text: string): URL | undefined => {
  const secure = /^[^/?#]*:443([/?#]|$)/.test(text)
  const whole = /^[a-z][a-z\d+.-]*:\/\//i.test(text)
    ? text.replace(/^http/i, "ws")
    : `${secure ? "wss" : "ws"}://${text}`
  if (text.startsWith("/") || !/^wss?:/i.test(whole) || !URL.canParse(whole)) return undefined
  const url = new URL(whole)
  url.hash = ""
  return url
}

/** Leaves out the password and the query, which may hold a secret. */
export const showUrl = (url: URL): string => `${url.protocol}//${url.host}${url.pathname}`
