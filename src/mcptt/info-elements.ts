/** The elements of `application/vnd.3gpp.mcptt-info+xml` (TS 24.379 F.1). */

export const INFO_NAMESPACE = 'urn:3gpp:ns:mcpttInfo:1.0';

export interface InfoValues {
  readonly accessToken?: string;
  /** In lower case, as are the other values that are one of a few words. */
  readonly sessionType?: string;
  readonly requestUri?: string;
  readonly callingUserId?: string;
  readonly calledPartyId?: string;
  readonly callingGroupId?: string;
  readonly emergency?: boolean;
  readonly alert?: boolean;
  readonly imminentPeril?: boolean;
  readonly broadcast?: boolean;
  readonly organisation?: string;
  readonly associatedGroupId?: string;
  readonly originatedBy?: string;
  readonly clientId?: string;
  readonly alertReceived?: boolean;
  readonly requestType?: string;
  readonly responseType?: string;
  readonly notifyRemoteUser?: boolean;
  readonly outcome?: string;
  readonly commencementMode?: string;
  readonly releaseReason?: string;
  readonly functionalAlias?: string;
  readonly emergencyReceived?: boolean;
  readonly forwardedBy?: string;
  readonly forwardingTarget?: string;
  /** The user that is called is a functional alias. */
  readonly callsAlias?: boolean;
  readonly adhocEmergency?: boolean;
  readonly adhocAlert?: boolean;
  readonly adhocAlertReceived?: boolean;
  /** Who is to be in an ad hoc group. */
  readonly criteria?: string;
}

export type InfoKey = keyof InfoValues;

export interface InfoElement {
  readonly key: InfoKey;
  readonly name: string;
  readonly kind: 'identity' | 'client' | 'boolean' | 'word' | 'text';
  /** The child that holds the value, in an element that can be encrypted. */
  readonly wrapper?: 'mcpttURI' | 'mcpttString' | 'mcpttBoolean';
}

const identity = (key: InfoKey, name: string): InfoElement => ({
  key,
  name,
  kind: 'identity',
  wrapper: 'mcpttURI',
});
const indicator = (key: InfoKey, name: string): InfoElement => ({
  key,
  name,
  kind: 'boolean',
  wrapper: 'mcpttBoolean',
});

/** The children of `mcptt-Params` in the schema's order. A bare name is one that crosses unread. */
export const PARAMETERS: readonly (InfoElement | string)[] = [
  { key: 'accessToken', name: 'mcptt-access-token', kind: 'text', wrapper: 'mcpttString' },
  { key: 'sessionType', name: 'session-type', kind: 'word' },
  identity('requestUri', 'mcptt-request-uri'),
  identity('callingUserId', 'mcptt-calling-user-id'),
  identity('calledPartyId', 'mcptt-called-party-id'),
  identity('callingGroupId', 'mcptt-calling-group-id'),
  'required',
  indicator('emergency', 'emergency-ind'),
  indicator('alert', 'alert-ind'),
  indicator('imminentPeril', 'imminentperil-ind'),
  { key: 'broadcast', name: 'broadcast-ind', kind: 'boolean' },
  { key: 'organisation', name: 'mc-org', kind: 'text' },
  'floor-state',
  identity('associatedGroupId', 'associated-group-id'),
  identity('originatedBy', 'originated-by'),
  'MKFC-GKTPs',
  { key: 'clientId', name: 'mcptt-client-id', kind: 'client', wrapper: 'mcpttString' },
  indicator('alertReceived', 'alert-ind-rcvd'),
  'gw-mcptt-usage',
];

/** The children of `anyExt`. */
export const EXTENSIONS: readonly InfoElement[] = [
  { key: 'requestType', name: 'request-type', kind: 'word' },
  { key: 'responseType', name: 'response-type', kind: 'word' },
  { key: 'notifyRemoteUser', name: 'notify-remote-user', kind: 'boolean' },
  { key: 'outcome', name: 'remotely-initiated-call-outcome', kind: 'word' },
  { key: 'commencementMode', name: 'ric-commencement-mode', kind: 'word' },
  { key: 'releaseReason', name: 'release-reason', kind: 'text' },
  { key: 'callsAlias', name: 'call-to-functional-alias-ind', kind: 'boolean' },
  { key: 'adhocEmergency', name: 'adhoc-emergency-ind', kind: 'boolean' },
  { key: 'adhocAlert', name: 'adhoc-alert-ind', kind: 'boolean' },
  { key: 'adhocAlertReceived', name: 'adhoc-alert-ind-rcvd', kind: 'boolean' },
  { key: 'criteria', name: 'call-participants-criterias', kind: 'text' },
  identity('functionalAlias', 'functional-alias-URI'),
  indicator('emergencyReceived', 'emergency-ind-rcvd'),
  { key: 'forwardedBy', name: 'forwarded-by-mcptt-id', kind: 'identity' },
  { key: 'forwardingTarget', name: 'forwarding-target-id', kind: 'identity' },
];

export const TYPED_ELEMENTS: ReadonlyMap<string, InfoElement> = new Map(
  [...PARAMETERS, ...EXTENSIONS].flatMap((entry) => (typeof entry === 'string' ? [] : [[entry.name, entry]])),
);
