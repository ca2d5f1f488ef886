import type { ComponentChildren, VNode } from "preact";
import type { Mark } from "../api/shapes.js";
import { href } from "./address.js";
import { readable } from "./api.js";
import { dateTime, relative, runInWords } from "./format.js";
import type { Children, Run, Wire } from "./types.js";

export const Badge = ({ state, children }: { state: string } & Children): VNode => (
  <span class="badge" data-state={state}>
    {children ?? state}
  </span>
);

export const Muted = ({ children = "–" }: Children): VNode => <span class="muted">{children}</span>;

export const Sub = ({ children }: Children): VNode => <div class="sub">{children}</div>;

export const JobLink = ({ to, children }: { to: string } & Children): VNode => (
  <a href={href("jobs", to)}>{children ?? readable(to)}</a>
);

export const RunLink = ({ to }: { to: string }): VNode => (
  <a class="mono" href={href("runs", to)}>
    {to}
  </a>
);

/** A time from now, over the time itself. */
export const When = ({ time }: { time: string | null | undefined }): VNode =>
  time ? (
    <>
      <time dateTime={time}>{relative(time)}</time>
      <Sub>{dateTime(time)}</Sub>
    </>
  ) : (
    <Muted />
  );

/** Its children are the page's controls. */
export const Heading = ({
  title,
  detail,
  children,
}: { title: ComponentChildren; detail?: string } & Children): VNode => (
  <div class="heading">
    <div>
      <h1>{title}</h1>
      {detail && <p class="muted">{detail}</p>}
    </div>
    <div class="controls">{children}</div>
  </div>
);

export const Card = ({ title, children }: { title?: string } & Children): VNode => (
  <section class="card">
    {title && <h2>{title}</h2>}
    {children}
  </section>
);

export const Empty = ({ children }: Children): VNode => <p class="empty">{children}</p>;

export const Banner = ({ kind, children }: { kind: "bad" | "warn" } & Children): VNode => (
  <div class={`banner ${kind}`}>{children}</div>
);

/** Text that may scroll, so the keyboard must reach it. */
export const Block = ({ kind, children }: { kind?: string } & Children): VNode => (
  // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls
  <pre class={kind} tabIndex={0}>
    {children}
  </pre>
);

export const Json = ({ value }: { value: unknown }): VNode => <Block>{readable(JSON.stringify(value, null, 2))}</Block>;

/** Labelled figures in a row. One with no value is left out. */
export const Facts = ({ of }: { of: Record<string, ComponentChildren> }): VNode => (
  <dl class="facts">
    {Object.entries(of).map(
      ([name, value]) =>
        value && (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ),
    )}
  </dl>
);

export const Progress = ({ percent, message }: NonNullable<Run["progress"]>): VNode => (
  <>
    <progress max={100} value={percent} aria-label="Progress" />
    <Sub>
      {Math.round(percent)}%{message && ` · ${message}`}
    </Sub>
  </>
);

/** A run in a chart. It is no tab stop: there are hundreds, and the tables have the same links. */
export const RunMark = ({ run, style }: { run: Wire<Mark>; style?: Record<string, string> }): VNode => (
  // biome-ignore lint/a11y/useAnchorContent: the title names it
  <a
    class="mark"
    href={href("runs", run.id)}
    data-state={run.state}
    title={runInWords(run)}
    tabIndex={-1}
    style={style}
  />
);

export const Clamped = ({ text }: { text: string | null }): VNode | null =>
  text ? (
    <span class="clamp" title={text}>
      {text}
    </span>
  ) : null;
