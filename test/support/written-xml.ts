import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readParts } from '../../src/sip/multipart.js';
import { parseMessage } from '../../src/sip/parser.js';
import type { Sink } from '../../src/telemetry/events.js';

const NO_LIMITS = { 'message-bytes': Infinity, headers: Infinity, 'body-parts': Infinity };

/** Where WRITTEN_XML names a folder, saves there each XML part that the gateway sends, for test/reference to validate. */
export const saveWrittenXml: Sink = (event) => {
  const folder = process.env.WRITTEN_XML;
  if (!folder || event.type !== 'sip' || event.traffic.direction !== 'out') return;
  const message = parseMessage(event.traffic.bytes, NO_LIMITS);
  for (const { type, body } of readParts(message.headers, message.body, NO_LIMITS)) {
    const kind = /([\w-]+)\+xml$/.exec(type)?.[1];
    if (kind) writeFileSync(join(folder, `${kind}.${hash('sha1', body)}.xml`), body);
  }
};
