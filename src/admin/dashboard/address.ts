import { queryString } from "./api.js";
import type { Query, Values } from "./types.js";

// All that a view depends on is in the address, so that it can be shared and Back works.

export interface Address {
  page: string;
  id: string;
  query: Query;
}

export function currentAddress(): Address {
  const [path = "", search] = location.hash.slice(2).split("?");
  const [page, id = ""] = path.split("/");
  return { page: page || "jobs", id: decoded(id), query: Object.fromEntries(new URLSearchParams(search)) };
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function href(page: string, id?: string | null, query: Values = {}): string {
  const search = queryString(query);
  return `#/${page}${id ? `/${encodeURIComponent(id)}` : ""}${search ? `?${search}` : ""}`;
}

export const refresh = (): void => void dispatchEvent(new Event("refresh"));

/** Changes a filter in place. Unless the change says otherwise, the list starts again at its first page. */
export function setQuery(change: Values): void {
  const { page, id, query } = currentAddress();
  history.replaceState(null, "", href(page, id, { ...query, offset: null, cursor: null, ...change }));
  refresh();
}
