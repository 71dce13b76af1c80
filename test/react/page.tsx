// The script of the tests' page. It hydrates what a server has rendered, or else waits to be told what to show.
import { startTransition, version } from "react"
import { flushSync } from "react-dom"
import { createRoot, hydrateRoot } from "react-dom/client"
import { probe, type Props, Root } from "./scenes.tsx"

const container = document.querySelector("main")!
const rendered: Props | undefined = container.dataset.props && JSON.parse(container.dataset.props)
const root = rendered ? hydrateRoot(container, <Root {...rendered} />) : createRoot(container)

/** The page's text, at first and after each change. */
const frames = [container.textContent]
const everything = { subtree: true, childList: true, characterData: true }
new MutationObserver(() => frames.push(container.textContent)).observe(container, everything)

const page = Object.assign(probe, {
  version,
  frames,
  show: (props: Props) => flushSync(() => root.render(<Root {...rendered} {...props} />)),
  transitionTo: (props: Props) => startTransition(() => root.render(<Root {...props} />))
})
Object.assign(window, { page })

export type Probe = typeof page
