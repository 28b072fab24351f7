/**
 * What the schema of mcptt-info (TS 24.379 V18.13 F.1.2) says of each element, whether or not the gateway reads it.
 * The outside-material suite compares these lists with the schema itself.
 */
import { INFO_NAMESPACE } from './info-elements.js';
import { childElements, element, textOf, type XmlElement } from './xml/element.js';

export type Wrapper = 'mcpttURI' | 'mcpttString' | 'mcpttBoolean';

const wrappedIn = (wrapper: Wrapper, names: readonly string[]): [string, Wrapper][] =>
  names.map((name) => [name, wrapper]);

/** The elements of the type `contentType`: each holds its value in a wrapper, or holds it encrypted. */
export const CONTENT_ELEMENTS: ReadonlyMap<string, Wrapper> = new Map([
  ...wrappedIn('mcpttURI', [
    'mcptt-request-uri',
    'mcptt-calling-user-id',
    'mcptt-called-party-id',
    'mcptt-calling-group-id',
    'associated-group-id',
    'originated-by',
    'functional-alias-URI',
    'called-functional-alias-URI',
    'location-of-functional-alias-URI',
    'non-acknowledged-user',
    'partner-mcptt-id',
    'primary-mcptt-id',
  ]),
  ...wrappedIn('mcpttString', ['mcptt-access-token', 'mcptt-client-id', 'req-type', 'resp-type']),
  ...wrappedIn('mcpttBoolean', [
    'required',
    'emergency-ind',
    'alert-ind',
    'imminentperil-ind',
    'alert-ind-rcvd',
    'emergency-ind-rcvd',
    'multiple-devices-ind',
    'remotely-initiated-call-request-ind',
    'migration-auth-result',
  ]),
]);

/** The elements that the schema declares for use in `anyExt`. */
export const EXTENSION_NAMES: ReadonlySet<string> = new Set([
  'ambient-listening-type',
  'release-reason',
  'request-type',
  'response-type',
  'urgency-ind',
  'selected-group-change-outcome',
  'remotely-initiated-call-outcome',
  'transfer-call-outcome',
  'forwarding-call-outcome',
  'forwarding-reason',
  'req-type',
  'resp-type',
  'functional-alias-URI',
  'non-acknowledged-user',
  'emergency-ind-rcvd',
  'multiple-devices-ind',
  'called-functional-alias-URI',
  'remotely-initiated-call-request-ind',
  'migration-auth-result',
  'partner-mcptt-id',
  'primary-mcptt-id',
  'location-of-functional-alias-URI',
  'affiliation-required',
  'notify-remote-user',
  'emergency-alert-area-ind',
  'group-geo-area-ind',
  'call-to-functional-alias-ind',
  'call-transfer-ind',
  'call-forwarding-ind',
  'binding-ind',
  'transfer-announced-ind',
  'forwarding-target-is-functional-alias',
  'end-to-end-security',
  'adhoc-grp-emg-alert-grp-ind',
  'adhoc-emergency-ind',
  'adhoc-alert-ind',
  'adhoc-emergency-ind-rcvd',
  'adhoc-alert-ind-rcvd',
  'time-of-request',
  'user-requested-priority',
  'forwarding-sequence-number',
  'binding-fa-uri',
  'unbinding-fa-uri',
  'forwarded-by-mcptt-id',
  'forwarded-by-functional-alias',
  'forwarding-target-id',
  'forwarding-target-orig-id',
  'preconfigured-group-id',
  'replaces-header-value',
  'ric-app-level-priority',
  'ric-commencement-mode',
  'call-participants-criterias',
  'adhoc-additional-information',
  'forwarding-immediate-list',
  'forwarding-other-list',
  'adhoc-alert-participant-list',
  'adhoc-alert-participant-not-ack-list',
  'PrivateCallKMSURI',
  'selected-user-profile-index',
]);

const WRAPPERS: ReadonlySet<string> = new Set(['mcptturi', 'mcpttstring', 'mcpttboolean']);

export const isWrapper = ({ name }: XmlElement): boolean => WRAPPERS.has(name.toLowerCase());

/**
 * An element of the schema with its value in a wrapper, if it takes one and `wrapped` is set, or else bare. One that
 * holds more than a single value is left as it is.
 */
export function respell(original: XmlElement, wrapped: boolean): XmlElement {
  const [inner, ...more] = childElements(original);
  const isSingleValue =
    !inner || (more.length === 0 && isWrapper(inner) && childElements(inner).length === 0);
  const text = textOf(inner ?? original);
  if (!isSingleValue || text === '') return original;

  const wrapper = wrapped ? CONTENT_ELEMENTS.get(original.name) : undefined;
  if ((wrapper === undefined) === (inner === undefined)) return original;
  const attributes = original.attributes.filter(({ name, prefix }) => name !== 'type' || prefix !== '');
  if (wrapper === undefined) return { ...original, attributes, children: [text] };
  return {
    ...original,
    attributes: [{ namespace: '', prefix: '', name: 'type', value: 'Normal' }, ...attributes],
    children: [element(INFO_NAMESPACE, wrapper, [text])],
  };
}
