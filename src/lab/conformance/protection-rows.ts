/** Looks at everything that crossed a hop in a case: all of it protected, or none of it. */
import type { FloorRecord } from '../peer/floor-record.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { Stage } from './stage.js';
import type { Table, Tables } from './verdicts.js';
import { SIGNATURES, type WireBody } from './wire-body.js';

interface Hop {
  readonly isProtected: boolean;
  readonly messages: readonly { readonly record: SipRecord; readonly body: WireBody }[];
  /** Absent where the lab cannot see the datagrams themselves. */
  readonly floor: readonly FloorRecord[] | undefined;
}

const titles = (found: readonly object[]): string | undefined => found.map(String).join(', ') || undefined;

/** Confidentiality protection does not extend to poc-settings, whose entity is the client ID. */
const SETTINGS = 'application/poc-settings+xml';

function coveredText({ parts }: WireBody): string {
  return [...parts]
    .flatMap(([type, text]) => (type.endsWith('+xml') && type !== SETTINGS ? text : []))
    .join('');
}

function hopRows(table: Table, { isProtected, messages, floor }: Hop, identities: readonly string[]): void {
  const withXml = messages.filter(({ body }) => [...body.parts.keys()].some((type) => type.endsWith('+xml')));
  const where = (holds: (text: string, body: WireBody) => boolean): string | undefined =>
    titles(withXml.filter(({ body }) => holds(coveredText(body), body)).map(({ record }) => record));
  if (withXml.length === 0) table.notApplicable('XML', 'none crossed this hop');
  else if (isProtected) {
    const spellings = identities.flatMap((identity) => [identity, encodeURIComponent(identity)]);
    table.row(
      'XML with an identity in clear',
      where((text) => spellings.some((one) => text.includes(one))),
      undefined,
    );
    if (withXml.some(({ body }) => body.parts.has(SETTINGS))) {
      table.notApplicable('the client ID in poc-settings', 'XML confidentiality does not cover that body');
    }
    table.row(
      'XML with no signature',
      where((_, body) => !body.parts.has(SIGNATURES)),
      undefined,
    );
  } else
    table.row(
      'encrypted XML',
      where((text) => /EncryptedData|mc1-encryption/.test(text)),
      undefined,
    );

  if (!floor)
    table.notApplicable('floor control', "the lab sees the server's floor control only after SRTCP");
  else if (floor.length === 0) table.notApplicable('floor control', 'none crossed this hop');
  else {
    const isClear = ({ wire }: FloorRecord): boolean => /^MCP[TC]$/.test(wire.toString('latin1', 8, 12));
    const wrong = floor.filter((record) => isClear(record) === isProtected);
    table.row(`floor control ${isProtected ? 'in clear' : 'under SRTCP'}`, titles(wrong), undefined);
  }
}

export function protectionRows(table: Tables, stage: Stage): void {
  const { a, b, groups, boundary, server } = stage;
  const identities = [a.id, b.id, a.clientId, b.clientId, groups.prearranged, groups.chat];
  const clients = {
    isProtected: a.keys !== undefined,
    messages: [a, b].flatMap((client) =>
      client.sip.items.map((record) => ({ record, body: stage.body(record, client) })),
    ),
    floor: [a, b].flatMap((client) => client.floor.items),
  };
  hopRows(table("the clients' hop"), clients, identities);
  const servers = {
    isProtected: stage.bed.keys.spk !== undefined,
    messages: boundary.sip.items.map((record) => ({ record, body: stage.body(record) })),
    floor: server?.floor.items,
  };
  hopRows(table("the server's hop"), servers, identities);
}
