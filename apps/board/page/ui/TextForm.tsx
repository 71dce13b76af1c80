// A form with one text. It refuses bad input with a sentence, and never cuts or drops what was typed.
import { type KeyboardEvent, type SyntheticEvent, useId, useState } from "react"
import { MAX_LENGTH, problemWith, type TextKind } from "../../src/text.ts"

interface Props {
  kind: TextKind
  label: string
  /** The text of the button. */
  action: string
  initial?: string
  autoFocus?: boolean
  /** May resolve to a sentence that refuses the text. Otherwise the field is emptied. */
  onSubmit: (text: string) => Promise<string | undefined> | void
}

export function TextForm({ kind, label, action, initial = "", autoFocus, onSubmit }: Props) {
  const [draft, setDraft] = useState(initial)
  const [problem, setProblem] = useState<string>()
  const [isPending, setIsPending] = useState(false)
  const problemId = useId()
  const text = draft.trim()
  const max = MAX_LENGTH[kind]

  const submit = async (event: SyntheticEvent) => {
    event.preventDefault()
    if (isPending) return
    setIsPending(true)
    const refusal = problemWith(kind, text) ?? (await onSubmit(text))
    setIsPending(false)
    setProblem(refusal ?? undefined)
    if (!refusal) setDraft("")
  }

  // Enter also confirms a word in an input method, as for Japanese.
  const submitOnEnter = (event: KeyboardEvent) => {
    if (event.key === "Enter" && !event.nativeEvent.isComposing) void submit(event)
  }

  return (
    <form className="text-form" onSubmit={submit}>
      <textarea
        rows={1}
        dir="auto"
        enterKeyHint="done"
        value={draft}
        placeholder={label}
        aria-label={label}
        aria-invalid={problem !== undefined}
        aria-describedby={problemId}
        autoFocus={autoFocus}
        readOnly={isPending}
        onFocus={({ target }) => initial && target.select()}
        onKeyDown={submitOnEnter}
        onBlur={() => text === "" && setProblem(undefined)}
        onChange={({ target }) => {
          setDraft(target.value.replaceAll("\n", " "))
          setProblem(undefined)
        }}
      />
      <button className="primary" aria-disabled={isPending}>
        {action}
      </button>
      <p id={problemId} className="problem" role="alert">
        {problem}
      </p>
      {text.length > 0.8 * max && (
        <small className={text.length > max ? "problem" : "muted"}>{`${text.length} / ${max}`}</small>
      )}
    </form>
  )
}
