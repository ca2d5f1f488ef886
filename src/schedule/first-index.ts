/** Where the items start to pass a test that they then all pass; their number if none does. */
export function firstIndex<Item>(items: readonly Item[], passes: (item: Item) => boolean, from = 0): number {
  let low = from;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (passes(items[middle] as Item)) high = middle;
    else low = middle + 1;
  }
  return low;
}
