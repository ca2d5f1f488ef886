/** As both databases do it quickly, and alike. */
export const folded = (text: string): string => text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

export const holdsAny = (fields: readonly (string | null)[], texts: readonly string[]): boolean =>
  fields.some((field) => field !== null && texts.some((text) => folded(field).includes(text)));
