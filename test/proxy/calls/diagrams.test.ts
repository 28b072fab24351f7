import { readFileSync } from 'node:fs';
import t from 'tap';
import { CALL_MOVES, moveCall } from '../../../src/proxy/calls/data/call.js';
import { moveSession, SESSION_MOVES } from '../../../src/proxy/calls/data/session.js';

const page = readFileSync(new URL('../../../docs/internals/architecture.md', import.meta.url), 'utf8');

/** The arrows of the first diagram under this heading. A diagram's names cannot hold a hyphen. */
function arrowsUnder(heading: string) {
  const [, diagram] = /```mermaid\n([^`]*)```/.exec(page.slice(page.indexOf(`### ${heading}\n`)));
  return [...diagram.matchAll(/^ *(\w+) --> (\w+)/gm)]
    .map(([, from, to]) => `${from} ${to}`.replaceAll('_', '-'))
    .sort();
}

for (const [heading, moves, move] of [
  ["A session's states", SESSION_MOVES, moveSession],
  ["A call's states", CALL_MOVES, moveCall],
] as const) {
  t.test(`${heading}: the diagram has the moves that the code allows, and no others`, async (t) => {
    const states = Object.keys(moves);
    const allowed = states.flatMap((from) =>
      states.flatMap((to) => {
        try {
          move({ state: from } as never, to as never);
          return from === to ? [] : `${from} ${to}`;
        } catch {
          return [];
        }
      }),
    );
    t.same(arrowsUnder(heading), allowed.sort());
  });
}
