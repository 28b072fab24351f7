/** Small pieces that every page uses. */
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';

export type Tone = 'plain' | 'good' | 'info' | 'warn' | 'bad' | 'urgent';

interface Holder {
  readonly children: ComponentChildren;
}

export function Badge({ tone = 'plain', title, children }: Holder & { tone?: Tone; title?: string }): VNode {
  return (
    <span class={`badge ${tone}`} title={title}>
      {children}
    </span>
  );
}

export function Empty({ children }: Holder): VNode {
  return <p class="empty">{children}</p>;
}

export function Fault({ error }: { error: Error | undefined }): VNode | undefined {
  return (
    error && (
      <p class="callout bad lines" role="alert">
        {error.message}
      </p>
    )
  );
}

/** The gateway's advice puts keys and commands in backticks. */
export function Advice({ text = '' }: { text: string | undefined }): VNode {
  return <>{text.split('`').map((piece, index) => (index % 2 === 0 ? piece : <code>{piece}</code>))}</>;
}

/** Local time, with the date unless it is today's. */
export function Time({ at }: { at: number }): VNode {
  const date = new Date(at);
  const today = date.toDateString() === new Date().toDateString();
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {today ? date.toLocaleTimeString('en-GB') : date.toLocaleString('en-GB')}
    </time>
  );
}

export function Page({
  title,
  about,
  tools,
  children,
}: Holder & { title: string; about: string; tools?: ComponentChildren }): VNode {
  return (
    <div class="page">
      <header>
        <div>
          <h2>{title}</h2>
          <p>{about}</p>
        </div>
        {tools}
      </header>
      {children}
    </div>
  );
}

/** Each heading, with what gives a row's cell under it. */
export type Columns<Row> = Readonly<Record<string, (row: Row) => ComponentChildren>>;

/** On a phone each row becomes a card, and `data-label` stands in for the headings. */
export function Table<Row>({ rows, columns }: { rows: readonly Row[]; columns: Columns<Row> }): VNode {
  return (
    <table class="grid">
      <thead>
        <tr>
          {Object.keys(columns).map((heading) => (
            <th scope="col">{heading}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr>
            {Object.entries(columns).map(([heading, cell]) => (
              <td data-label={heading}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** Names with their values. One that has no value is left out. */
export function Facts({ of }: { of: Readonly<Record<string, ComponentChildren>> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(of).map(
        ([name, value]) =>
          Boolean(value) && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

export function SearchBox({
  label,
  value,
  onSearch,
}: {
  label: string;
  value: string;
  onSearch: (words: string) => void;
}): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== '/' || (event.target as Element).closest('input, select')) return;
      event.preventDefault();
      input.current?.focus();
    };
    document.addEventListener('keydown', onKey);
    return () => document.removeEventListener('keydown', onKey);
  }, []);
  return (
    <input
      ref={input}
      type="search"
      placeholder="Search (press /)"
      aria-label={label}
      value={value}
      onInput={(event) => onSearch(event.currentTarget.value)}
    />
  );
}

/** A button that asks `question` first, if there is one, and shows beside itself why it failed, or the text that `act` gave. */
export function Action({
  question,
  act,
  children,
}: Holder & { question?: string; act: () => Promise<unknown> }): VNode {
  const [{ busy, note, error }, setState] = useState<{ busy?: boolean; note?: string; error?: Error }>({});
  const onClick = (): void => {
    if (busy || (question !== undefined && !confirm(question))) return;
    setState({ busy: true });
    act().then(
      (outcome) => setState({ note: typeof outcome === 'string' ? outcome : undefined }),
      (cause: unknown) => setState({ error: cause as Error }),
    );
  };
  return (
    <>
      <button type="button" class="plain" aria-busy={busy} onClick={onClick}>
        {children}
      </button>
      <Fault error={error} />
      {note && (
        <p class="callout" role="status">
          {note}
        </p>
      )}
    </>
  );
}

/** For a container whose `button[data-key]`s are one tab stop: the arrow keys, Home and End move among them. */
export function onArrowKey(event: KeyboardEvent): void {
  const items = [...(event.currentTarget as Element).querySelectorAll<HTMLElement>('button[data-key]')];
  const at = items.findIndex((item) => item === document.activeElement);
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: items.length - 1 }[event.key];
  if (at < 0 || to === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  items[to]?.focus();
  items[to]?.click();
}
