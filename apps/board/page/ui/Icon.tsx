// The page's icons. They are decoration, so whatever holds one needs a label of its own.
const paths = {
  logo: "M5 4v16M12 4v9M19 4v13",
  grip: "M9 6h.01M15 6h.01M9 12h.01M15 12h.01M9 18h.01M15 18h.01",
  pencil: "M4 20l1-5L16 4l4 4L9 19zM13.5 6.5l4 4",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  close: "M6 6l12 12M18 6L6 18",
  pointer: "M3 3l7 18 3-8 8-3z"
}

export function Icon({ name }: { name: keyof typeof paths }) {
  return (
    <svg className={`icon-${name}`} viewBox="0 0 24 24" aria-hidden>
      <path d={paths[name]} />
    </svg>
  )
}
