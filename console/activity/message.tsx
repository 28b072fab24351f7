/** One message decoded, with what arrived beside what was sent. */
import type { ComponentChildren, VNode } from 'preact';
import type { Comparison } from '../api/types.js';

type Row = Comparison['sections'][number]['rows'][number];
type Copy = Comparison['arrived'];

const SIGNS = { changed: '≠', added: '+', removed: '−' };

/** Lets a long URI break where it has a joint. */
function breakable(text: string): ComponentChildren {
  return text.split(/(?<=[@;/])/).flatMap((piece) => [piece, <wbr />]);
}

/** Marks the stretch of `text` that lies between what it starts and ends with in common with `other`. */
function marked(text: string, other: string, Mark: 'del' | 'ins'): ComponentChildren {
  const wordsOf = (value: string): string[] => value.split(/([\s;,@<>()=:])/).filter(Boolean);
  const [own, theirs] = [wordsOf(text), wordsOf(other)];
  const shorter = Math.min(own.length, theirs.length);
  let head = 0;
  while (head < shorter && own[head] === theirs[head]) head++;
  let tail = 0;
  while (tail < shorter - head && own.at(-1 - tail) === theirs.at(-1 - tail)) tail++;
  const end = own.length - tail;
  const middle = own.slice(head, end).join('');
  return [
    breakable(own.slice(0, head).join('')),
    middle && <Mark>{breakable(middle)}</Mark>,
    breakable(own.slice(end).join('')),
  ];
}

function PairRow({ name, arrived, sent, change }: Row): VNode {
  const cell = (text: string | undefined, other: string | undefined, mark: 'del' | 'ins'): VNode => {
    if (text === undefined) return <td class="absent" />;
    return <td>{change === undefined ? breakable(text) : marked(text, other ?? '', mark)}</td>;
  };
  return (
    <tr class={change}>
      <th scope="row">
        {change && (
          <span class="sign" role="img" aria-label={change} title={change}>
            {SIGNS[change]}
          </span>
        )}
        {name}
      </th>
      {cell(arrived, sent, 'del')}
      {cell(sent, arrived, 'ins')}
    </tr>
  );
}

function SingleRow({ name, arrived, sent }: Row): VNode {
  return (
    <tr>
      <th scope="row">{name}</th>
      <td>{breakable(arrived ?? sent ?? '')}</td>
    </tr>
  );
}

function Fields({ arrived, sent, sections }: Comparison): VNode {
  const both = arrived !== undefined && sent !== undefined;
  const heading = (verb: string, copy: Copy): ComponentChildren =>
    copy && (
      <th scope="col">
        {verb}: {copy.label}
        <small>{copy.route}</small>
      </th>
    );
  return (
    <table class="fields">
      <thead>
        <tr>
          <td />
          {heading('Arrived', arrived)}
          {heading('Sent', sent)}
        </tr>
      </thead>
      {sections.map(({ title, rows }) => (
        <tbody>
          <tr class="section">
            <th colSpan={both ? 3 : 2} scope="rowgroup">
              {title}
            </th>
          </tr>
          {rows.map((row) => (both ? <PairRow {...row} /> : <SingleRow {...row} />))}
        </tbody>
      ))}
    </table>
  );
}

function Translation({
  what,
  from,
  to,
  dialect,
  entry,
  urgencyLost,
}: Comparison['translations'][number]): VNode {
  return (
    <li>
      {what}
      {(from ?? to) !== undefined && `: ${from ?? 'absent'} → ${to ?? 'removed'}`}
      {urgencyLost && <strong> The urgency was lost.</strong>}
      <small>
        {dialect === 'policy' ? 'policy' : `dialect ${dialect}`}, <code>{entry}</code>
      </small>
    </li>
  );
}

export function Message({ message }: { message: Comparison }): VNode {
  const raw = (verb: string, copy: Copy): ComponentChildren =>
    copy && (
      <details>
        <summary>As it {verb}</summary>
        <pre tabIndex={0}>{copy.raw}</pre>
      </details>
    );
  return (
    <>
      {message.translations.length > 0 && (
        <div class="translations">
          <h4>Translated</h4>
          <ul>
            {message.translations.map((translation) => (
              <Translation {...translation} />
            ))}
          </ul>
        </div>
      )}
      <Fields {...message} />
      {raw('arrived', message.arrived)}
      {raw('was sent', message.sent)}
    </>
  );
}
