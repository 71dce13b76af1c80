// Answers GET on the inspector's path with its page. The page is the same for everyone, and holds no data.
import { createHash } from "node:crypto"
import type { RequestListener } from "node:http"
import { promisify } from "node:util"
import { gzip } from "node:zlib"

const sourceOf = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`

/** The page names no other address, so it works under any prefix that a proxy adds. */
const render = async () => {
  const { script, style } = await (await import("#inspector/assets")).loadAssets()
  const plain = Buffer.from(
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>weft inspector</title>' +
      '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">' +
      `<style>${style}</style><div id="root"></div><noscript>The inspector needs JavaScript.</noscript>` +
      `<script type="module">${script}</script></html>`
  )
  const policy = [
    "default-src 'none'",
    `script-src ${sourceOf(script)}`,
    `style-src ${sourceOf(style)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // With these two, a browser refuses to turn any text into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'"
  ]
  const headers = {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": policy.join("; "),
    "x-frame-options": "DENY",
    // The app's own pages share this origin. This denies them a handle on a window that holds the token.
    "cross-origin-opener-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store"
  }
  return { headers, plain, gzipped: await promisify(gzip)(plain) }
}

let rendered: ReturnType<typeof render> | undefined

/** The first request loads the page. `onError` is told if that fails. */
export const servePage =
  (onError: (error: unknown) => void): RequestListener =>
  (request, response) =>
    void (rendered ??= render())
      .then(({ headers, plain, gzipped }) => {
        const takesGzip = /\bgzip\b(?!;\s*q=0(\.0*)?\s*(,|$))/.test(request.headers["accept-encoding"] ?? "")
        const body = takesGzip ? gzipped : plain
        if (takesGzip) response.setHeader("content-encoding", "gzip")
        response.writeHead(200, { ...headers, "content-length": body.length }).end(body)
      })
      .catch((error: unknown) => {
        onError(error)
        if (response.headersSent) return void response.destroy()
        response.writeHead(500, { "content-type": "text/plain" }).end("The page did not load. See the server's log.\n")
      })
