import type { Problems } from "../config/problems.js";
import { leaf, type Node, type Section, type Source, section } from "../config/tree.js";
import type { WarningCode } from "../schedule/warning.js";

/** Another scheduler's file, and where its notes and faults go. */
export interface ForeignFile {
  readonly name: string;
  readonly text: string;
  readonly source: Source;
  readonly problems: Problems;
}

/** A node keeps its own place, a plain value takes its section's, and `undefined` is left out. */
export type Member = Node | string | number | boolean | undefined;

/** A place in such a file. Settings made here are reported at this line. */
export class Spot {
  constructor(
    readonly file: ForeignFile,
    readonly offset: number,
  ) {}

  get place(): string {
    return this.file.source.place(this.offset);
  }

  /** Says what does not carry over as it is. */
  note(message: string, code: WarningCode = "import"): undefined {
    this.file.problems.warn(this.place, null, { code, message });
  }

  /** Refuses the file. Reading goes on, so that all faults come at once. */
  fault(message: string): undefined {
    this.file.problems.error(this.place, null, message);
  }

  value(value: string | number | boolean): Node {
    return leaf("", value, this.file.source, this.offset);
  }

  section(members: Record<string, Member>): Section {
    return this.entries(Object.entries(members));
  }

  /** A section whose keys are the user's. */
  entries(members: Iterable<readonly [string, Member]>): Section {
    const parent = section("", this.file.source, this.offset);
    for (const [key, member] of members) {
      if (member === undefined) continue;
      parent.children.set(key.toLowerCase(), { ...(typeof member === "object" ? member : this.value(member)), key });
    }
    return parent;
  }
}

export const unlessEmpty = (node: Section): Section | undefined => (node.children.size > 0 ? node : undefined);
