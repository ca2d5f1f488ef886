import { distance } from "fastest-levenshtein";

/** The name that `written` is most likely a slip for, if any is close. Case is ignored. */
export function nearest(written: string, names: Iterable<string>): string | undefined {
  const word = written.toLowerCase().slice(0, 100);
  let best: string | undefined;
  let least = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const name of names) {
    const candidate = name.toLowerCase();
    const overlaps =
      Math.min(word.length, candidate.length) >= 4 && (candidate.includes(word) || word.includes(candidate));
    if (!overlaps && Math.abs(candidate.length - word.length) >= least) continue;
    const edits = Math.min(distance(word, candidate), overlaps ? 2 : Infinity);
    if (edits < least && edits < word.length) [best, least] = [name, edits];
  }
  return best;
}
