/** Writes the REFER of a client on a pre-established session: the reverse of `readRefer`. */
import type { OtherPart, OutgoingBodies } from '../mcptt/bodies.js';
import { listOf } from '../mcptt/resource-list.js';
import type { SipHeaders } from '../sip/headers.js';
import { withUriHeaders } from '../sip/uri.js';
import { compose, freshContentId, type Composed, type ComposeOptions } from './compose.js';

export type OutgoingRefer =
  | {
      readonly kind: 'call';
      readonly target: string;
      /** These two are embedded in the target's URI. */
      readonly headers?: SipHeaders;
      readonly bodies?: OutgoingBodies;
      readonly others?: readonly OtherPart[];
      /** The target is a session identity, which goes in Refer-To itself (TS 24.379 10.1.1.2.4.2). */
      readonly rejoin?: boolean;
    }
  | { readonly kind: 'leave'; readonly sessionIdentity: string };

/** `own` holds the REFER's other headers, such as Target-Dialog. */
export function composeRefer(refer: OutgoingRefer, own: SipHeaders, options: ComposeOptions): Composed {
  const headers = own.clone().set('Refer-Sub', 'false');
  if (!headers.includes('supported', 'norefersub')) headers.add('Supported', 'norefersub');
  if (refer.kind === 'leave') {
    headers.set('Refer-To', `<${refer.sessionIdentity};method=BYE>`);
    return compose({ method: 'REFER', headers }, options);
  }

  // The list's signature covers what is inside its entry.
  const protection = options.protection && {
    ...options.protection,
    integrity: options.protection.integrity && refer.rejoin === true,
  };
  const inner = compose(
    { method: 'INVITE', headers: refer.headers, bodies: refer.bodies },
    { ...options, protection },
  );
  const embedded: [string, string | Buffer][] = [...inner.headers].map(({ name, value }) => [name, value]);
  if (inner.body.length > 0) embedded.push(['body', inner.body]);
  const uri = withUriHeaders(refer.target, embedded);
  if (refer.rejoin === true) {
    headers.set('Refer-To', `<${uri}>`);
    return compose({ method: 'REFER', headers, bodies: { others: refer.others } }, options);
  }
  const listId = freshContentId();
  headers.set('Refer-To', `<cid:${listId}>`).add('Require', 'multiple-refer');
  return compose(
    { method: 'REFER', headers, bodies: { list: listOf(uri), others: refer.others }, listId },
    options,
  );
}
