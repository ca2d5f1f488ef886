import { type ComponentChildren, Fragment, type VNode } from "preact";

/** Each heading, with what gives an item's cell. */
export type Columns<Item> = Record<string, (item: Item) => ComponentChildren>;

interface Props<Item> {
  kind: string;
  columns: Columns<Item>;
  items: readonly Item[];
  keyOf(item: Item, index: number): string | number;
  /** A row to stand above an item's own. */
  above?(item: Item, index: number): ComponentChildren;
}

export function Table<Item>({ kind, columns, items, keyOf, above }: Props<Item>): VNode {
  return (
    <table class={kind}>
      <thead>
        <tr>
          {Object.keys(columns).map((name) => (
            <th key={name} scope="col" data-label={name}>
              <span>{name}</span>
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {items.map((item, index) => (
          <Fragment key={keyOf(item, index)}>
            {above?.(item, index)}
            <tr data-key={keyOf(item, index)}>
              {Object.entries(columns).map(([name, cell]) => (
                <td key={name} data-label={name}>
                  <div>{cell(item)}</div>
                </td>
              ))}
            </tr>
          </Fragment>
        ))}
      </tbody>
    </table>
  );
}
