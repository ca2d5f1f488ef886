import type { VNode } from "preact";
import { setQuery } from "./address.js";
import { number } from "./format.js";
import type { Children, Query, Status, Values } from "./types.js";

interface Filter {
  name: string;
  label: string;
  query: Query;
}

/** An input whose text is a part of the address. The page is drawn some time after a key, so it never sets the text. */
export const TextFilter = ({
  name,
  label,
  query,
  hint = label,
  isFirst,
}: Filter & { hint?: string; isFirst?: boolean }): VNode => (
  <input
    type="search"
    defaultValue={query[name] ?? ""}
    placeholder={hint}
    aria-label={label}
    autocomplete="off"
    spellcheck={false}
    maxLength={1000}
    data-first={isFirst}
    onInput={({ currentTarget }) => setQuery({ [name]: currentTarget.value })}
  />
);

export const ChoiceFilter = ({
  name,
  label,
  query,
  choices,
}: Filter & { choices: [value: string, text: string][] }): VNode => (
  <select aria-label={label} onChange={({ currentTarget }) => setQuery({ [name]: currentTarget.value })}>
    {choices.map(([value, text]) => (
      <option key={value} value={value} selected={value === (query[name] ?? "")}>
        {text}
      </option>
    ))}
  </select>
);

export const anyOf = (all: string, names: readonly string[]): [string, string][] => [
  ["", all],
  ...names.map((name): [string, string] => [name, name]),
];

/** Beyond this a list is no way to choose, and the search finds namespaces too. */
const mostNamespaces = 200;

export const NamespaceFilter = ({ query, status: { namespaces } }: { query: Query; status: Status }): VNode | null =>
  namespaces.length > 1 && namespaces.length <= mostNamespaces ? (
    <ChoiceFilter
      name="namespace"
      label="Namespace"
      query={query}
      choices={anyOf(
        "All namespaces",
        namespaces.map(({ name }) => name),
      )}
    />
  ) : null;

export const Turn = ({ to, children }: { to: Values | false } & Children): VNode => (
  <button type="button" disabled={!to} onClick={() => to && setQuery(to)}>
    {children}
  </button>
);

export function Pager({ query, size, total }: { query: Query; size: number; total: number }): VNode | null {
  const offset = Number(query.offset ?? 0);
  if (total <= size && offset === 0) return null;
  return (
    <nav class="pager" aria-label="More jobs">
      {`${number(Math.min(offset + 1, total))}–${number(Math.min(offset + size, total))} of ${number(total)}`}
      <Turn to={offset > 0 && { offset: Math.max(0, offset - size) }}>Previous</Turn>
      <Turn to={offset + size < total && { offset: offset + size }}>Next</Turn>
    </nav>
  );
}

export const Older = ({ query, next }: { query: Query; next: string | null }): VNode | null =>
  next || query.cursor ? (
    <nav class="pager" aria-label="More">
      <Turn to={query.cursor ? {} : false}>Newest</Turn>
      <Turn to={next ? { cursor: next } : false}>Older</Turn>
    </nav>
  ) : null;
