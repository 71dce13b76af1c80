// Renders a scene as a server does.
import { renderToString } from "react-dom/server"
import { type Props, Root } from "./scenes.tsx"

export const render = (props: Props): string => renderToString(<Root {...props} />)
