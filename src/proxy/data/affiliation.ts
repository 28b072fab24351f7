/**
 * Affiliation for MCData (TS 24.282 8.3) has the shape of MCPTT's, under other names and with state of its own. So the
 * requests are made and judged as MCPTT's are, and these functions give them MCData's names as they leave.
 */
import { affiliationsToXml } from '../../mcptt/affiliations.js';
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { dataInfoPart } from '../../mcptt/data/info.js';
import { dataServiceHeaders } from '../../mcptt/data/services.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { writeXml } from '../../mcptt/xml/write.js';
import { SipHeaders } from '../../sip/headers.js';
import type { AddressedDraft } from '../party.js';

const EXTENSION = { prefix: 'mcdataPI10', namespace: 'urn:3gpp:ns:mcdataPresInfo:1.0' };

export function asDataBodies({ info, pidf, filter }: OutgoingBodies): OutgoingBodies {
  const others = info
    ? [dataInfoPart({ requestUri: info.requestUri, callingUserId: info.callingUserId })]
    : [];
  if (pidf) {
    const document = affiliationsToXml({ ...pidf, groupData: undefined }, EXTENSION);
    const body = Buffer.from(writeXml(document));
    others.push({ type: MEDIA_TYPES.pidf, headers: new SipHeaders(), body, document, judged: true });
  }
  return { filter, others };
}

export function asDataRequest(
  draft: AddressedDraft,
  server: { readonly 'data-identity'?: string },
): AddressedDraft {
  const service = dataServiceHeaders('mcdata')['P-Asserted-Service'];
  return {
    ...draft,
    uri: server['data-identity'] ?? draft.uri,
    headers: (draft.headers?.clone() ?? new SipHeaders()).set('P-Asserted-Service', service),
    bodies: asDataBodies(draft.bodies ?? {}),
  };
}
