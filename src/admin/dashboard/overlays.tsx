import { type ComponentChildren, render, type VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { refresh } from "./address.js";
import type { Query } from "./types.js";

const slotOf = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;

let hiding: number | undefined;

/** Says what an action has done, and loads the page again. */
export function tell(content: ComponentChildren): void {
  render(content, slotOf("toast"));
  clearTimeout(hiding);
  hiding = window.setTimeout(() => render(null, slotOf("toast")), 8000);
  refresh();
}

interface Question {
  title: string;
  text?: string;
  confirm: string;
  fields?: { name: string; label: string; hint?: string; value?: string; isLong?: boolean }[];
  /** Submit at once, and stay open with the answer. */
  onlyAsks?: boolean;
  /** Gets the fields that are not blank. The dialog stays open, with the error, if it rejects. */
  submit(values: Query, show: (news: ComponentChildren) => void): Promise<void>;
}

export const ask = (question: Question): void => render(<Dialog key={question} {...question} />, slotOf("dialog"));

function Dialog({ title, text, confirm, fields = [], onlyAsks, submit }: Question): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [isBusy, setBusy] = useState(false);
  const [news, setNews] = useState<ComponentChildren>(null);
  const [error, setError] = useState("");
  useLayoutEffect(() => {
    dialog.current?.showModal();
    if (onlyAsks) dialog.current?.querySelector("form")?.requestSubmit();
  }, []);

  async function send(form: HTMLFormElement): Promise<void> {
    const given = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
    setBusy(true);
    setError("");
    try {
      await submit(Object.fromEntries(given.filter(([, value]) => value?.trim())), setNews);
      if (!onlyAsks) dialog.current?.close();
    } catch (fault) {
      setError((fault as Error).message);
    }
    setBusy(false);
  }

  return (
    <dialog ref={dialog} aria-label={title} onClose={() => render(null, slotOf("dialog"))}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          void send(event.currentTarget);
        }}
      >
        <h2>{title}</h2>
        {text && <p>{text}</p>}
        {fields.map(({ name, label, hint, value, isLong }) => {
          const input = { name, placeholder: hint, defaultValue: value, autocomplete: "off", spellcheck: false };
          return (
            // biome-ignore lint/a11y/noLabelWithoutControl: it holds one
            <label key={name}>
              {label}
              {isLong ? <textarea {...input} /> : <input {...input} />}
            </label>
          );
        })}
        <div role="status">{news}</div>
        <p class="error" role="alert">
          {error || null}
        </p>
        <div class="controls">
          <button type="button" onClick={() => dialog.current?.close()}>
            Back
          </button>
          <button type="submit" class="primary" disabled={isBusy}>
            {confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}
