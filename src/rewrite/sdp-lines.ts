/** Which SDP lines cross from one leg to the other. */
import type { Sdp } from '../mcptt/sdp.js';

/** These describe one leg's transport and its resources, which end at the gateway. */
const OF_ONE_LEG =
  /^a=(ice-[\w-]+|candidate|remote-candidates|end-of-candidates|rtcp|rtcp-mux(-only)?|altc|source-filter|mid|group|bundle-only|curr|des|conf)(:|$)/i;
const ANY_ADDRESS =
  /\bIN IP[46]\b|(?<![\d.])(\d{1,3}\.){3}\d{1,3}(?!\d)|[\da-f]::|::[\da-f]|(?<!:[\da-f]{2})(:[\da-f]{1,4}){7}(?![:\da-f])/i;
/** Without these a stream cannot be played. None has a place for an address. */
const NEEDED = /^a=(rtpmap|key-mgmt|crypto|fingerprint):/i;

/** Gives a test for whether a line, or a floor control parameter, of `source` may be shown to the other side. */
export function crossingTest(source: Sdp): (line: string) => boolean {
  const host = source.origin.address.toLowerCase();
  const isName = /[a-z]/.test(host) && host.includes('.');
  return (line) =>
    NEEDED.test(line) ||
    !(OF_ONE_LEG.test(line) || ANY_ADDRESS.test(line) || (isName && line.toLowerCase().includes(host)));
}
