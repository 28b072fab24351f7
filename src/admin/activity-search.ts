/** A search of the history, from its query string to its results as a page or as CSV. */
import { stringify } from 'csv-stringify/sync';
import { z } from 'zod';
import type { ActivityRecord } from '../inspect/record.js';
import { redacted } from '../inspect/redacted.js';
import { newestOf, type Filter, type Found } from '../inspect/search.js';
import { attempt } from '../inspect/sip-reading.js';
import { canonicalUri } from '../sip/uri.js';
import type { ClusterView } from './cluster-view.js';
import { listQuery } from './parts.js';

const value = (meaning: string): z.ZodOptional<z.ZodString> =>
  z.string().min(1).max(300).optional().describe(meaning);
const code = (meaning: string): z.ZodOptional<z.ZodString> =>
  z
    .string()
    .regex(/^\d{3}$/, 'expected three digits')
    .optional()
    .describe(meaning);
const instant = z
  .union([z.string().regex(/^\d{1,13}(\.\d+)?$/), z.iso.datetime({ offset: true }), z.iso.date()], {
    error: 'expected milliseconds since 1970, or a time such as 2026-01-31T22:00:00Z',
  })
  .optional();

export const filterQuery = listQuery.pick({ q: true }).extend({
  kind: z.enum(['call', 'session', 'request']).optional(),
  from: instant.describe('The earliest start, in epoch milliseconds or ISO 8601'),
  until: instant.describe('The latest start'),
  user: value("Either party's MCPTT ID. Anything that is not a URI is searched for as words"),
  group: value('The group ID. Anything that is not a URI is searched for as words'),
  address: value('An IP address of signalling, floor control or speech, with or without its port'),
  peer: value("A peer's name"),
  status: code('The SIP status that it ended with'),
  warning: code('The MCPTT warning that it ended with'),
  state: z
    .enum(['setting-up', 'established', 'completed', 'refused', 'rejected', 'abandoned', 'failed'])
    .optional(),
  finding: value('The code of a finding or a problem'),
  icid: value('The icid-value of a P-Charging-Vector'),
  problems: z.enum(['true', 'false']).optional().describe('With true, only those that went wrong'),
});

export function filterOf({
  q,
  from,
  until,
  problems,
  user,
  group,
  ...rest
}: z.output<typeof filterQuery>): Filter {
  const time = (text: string | undefined): number | undefined =>
    text === undefined ? undefined : text.includes('-') ? Math.max(0, Date.parse(text)) : Number(text);
  const uri = (text: string | undefined): string | undefined =>
    text !== undefined && /^(sips?|tel):/i.test(text)
      ? (attempt(() => canonicalUri(text)) ?? text)
      : undefined;
  const words = [q, ...[user, group].filter((text) => uri(text) === undefined)].filter(Boolean).join(' ');
  const fields = {
    ...rest,
    user: uri(user),
    group: uri(group),
    problems: problems === 'true' ? problems : undefined,
  };
  return { fields, words, from: time(from), until: time(until) };
}

export type NodeRecord = ActivityRecord & { readonly node?: string };

export async function searchCluster(
  view: ClusterView,
  filter: Filter,
  count: number,
): Promise<Found<NodeRecord> & { missingNodes?: readonly string[] }> {
  const { answers, missingNodes } = await view.ask('search', filter, count);
  return {
    total: answers.reduce((sum, { answer }) => sum + answer.total, 0),
    more: answers.some(({ answer }) => answer.more) || undefined,
    items: newestOf(
      answers.map(({ node, answer }) => answer.items.map((item) => ({ ...item, node }))),
      count,
    ),
    missingNodes,
  };
}

const iso = (ms: number | undefined): string | undefined =>
  ms === undefined ? undefined : new Date(ms).toISOString();
const since = ({ startedAt }: NodeRecord, ms: number | undefined): number | undefined =>
  ms && Math.round(ms - startedAt);
const peerOn = ({ legs }: NodeRecord, side: string): NodeRecord['legs'][number] | undefined =>
  legs.find((leg) => leg.side === side);

const COLUMNS: Readonly<Record<string, (record: NodeRecord) => string | number | undefined>> = {
  started: (record) => iso(record.startedAt),
  ended: (record) => iso(record.endedAt),
  setup_ms: (record) => since(record, record.establishedAt),
  duration_ms: (record) => since(record, record.endedAt),
  id: ({ id }) => id,
  kind: ({ kind }) => kind,
  procedure: ({ procedure }) => procedure,
  origin: ({ origin }) => origin,
  user: ({ user }) => user,
  display_name: ({ displayName }) => displayName,
  other: ({ other }) => other,
  group: ({ group }) => group,
  call_type: ({ callType }) => callType?.session,
  urgency: ({ callType }) => callType?.urgency,
  state: ({ state }) => state,
  status: ({ status }) => status,
  warning: ({ warning }) => warning,
  cause: ({ cause }) => cause,
  refusal: ({ refusal }) => refusal,
  problem: ({ problem }) => problem?.code,
  problem_side: ({ problem }) => problem?.side,
  problem_text: ({ problem }) => problem?.text,
  findings: ({ findingCodes }) => findingCodes?.join(' '),
  access_ms: ({ access }) => access?.accessMs,
  access_gateway_ms: ({ access }) => access?.accessGatewayMs,
  end_to_end_ms: ({ access }) => access?.endToEndMs,
  end_to_end_gateway_ms: ({ access }) => access?.endToEndGatewayMs,
  client_peer: (record) => peerOn(record, 'client')?.peer,
  server_peer: (record) => peerOn(record, 'server')?.peer,
  client_call_id: (record) => peerOn(record, 'client')?.callId,
  server_call_id: (record) => peerOn(record, 'server')?.callId,
  addresses: ({ addresses }) => addresses.join(' '),
  icid: ({ icid }) => icid,
  trace_id: ({ traceId }) => traceId,
  node: ({ node }) => node,
};

/** A spreadsheet would run a cell that starts as a formula does, or turn one such as `0012` or `12e3` into a number. */
const NOT_TAKEN_AS_TEXT = /^\s*[=+\-@＝＋－＠]|^[\t\r]|^\s*[\d.]+(e\d+)?\s*$/i;

function asText(text: string): string {
  const shown = text.replace(/[^\P{Cc}\n\t]/gu, ' ');
  return NOT_TAKEN_AS_TEXT.test(shown) ? `'${shown}` : shown;
}

function rows(cells: unknown[][]): string {
  return stringify(cells, { quoted_string: true, record_delimiter: 'windows', cast: { string: asText } });
}

export const CSV_PAGE = 2000;

/** Every record that matches, newest first, a page at a time. `first` is the first page. */
export async function* csvOf(
  view: ClusterView,
  filter: Filter,
  first: readonly NodeRecord[],
): AsyncGenerator<string> {
  // Without a byte order mark, Excel does not read it as UTF-8.
  yield `\ufeff${rows([Object.keys(COLUMNS)])}`;
  let written = new Set<string>();
  for (let page = first; ;) {
    const fresh = page.filter(({ id }) => !written.has(id));
    yield rows(fresh.map((record) => redacted(Object.values(COLUMNS).map((cell) => cell(record)))));
    const last = fresh.at(-1);
    if (!last || page.length < CSV_PAGE) return;
    // The next page starts with the same millisecond, since this one may have ended in the middle of it.
    written = new Set(page.map(({ id }) => id));
    page = (await searchCluster(view, { ...filter, until: Math.floor(last.startedAt) }, CSV_PAGE)).items;
  }
}
