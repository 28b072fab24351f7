/** `application/vnd.3gpp.mcdata-info+xml` (TS 24.282 D.1). Only what is listed here is read, and only that is sent on. */
import { MalformedInput } from '../../runtime/errors.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Bodies, OtherPart } from '../bodies.js';
import { McpttInfo } from '../info.js';
import { readBoolean, readClientOrUser, readIdentity } from '../values.js';
import {
  childElements,
  descendants,
  element,
  expectRoot,
  fold,
  textOf,
  type XmlElement,
} from '../xml/element.js';
import { writeXml } from '../xml/write.js';

const MEDIA_TYPE = 'application/vnd.3gpp.mcdata-info+xml';
const NAMESPACE = 'urn:3gpp:ns:mcdataInfo:1.0';

export interface DataInfo {
  readonly requestType?: string;
  readonly requestUri?: string;
  readonly callingUserId?: string;
  readonly callingGroupId?: string;
  readonly clientId?: string;
  /** Where dispositions are to be sent. */
  readonly controllerPsi?: string;
  readonly emergency?: boolean;
  readonly imminentPeril?: boolean;
  /** These two are read so that they can be refused, and are never written. */
  readonly alert?: boolean;
  readonly toAlias?: boolean;
}

/** A message that also has an mcptt-info is MCPTT's, and gives `undefined`. */
export function readDataInfo({ info, others }: Bodies): DataInfo | undefined {
  const [part, second] = others.filter(({ type }) => type.startsWith(MEDIA_TYPE.replace('+xml', '')));
  if (info || !part) return undefined;
  if (second) throw new MalformedInput(`the body has two parts of type ${MEDIA_TYPE}`);
  if (!part.document) throw new MalformedInput('the mcdata-info is not well-formed XML');
  expectRoot(part.document, NAMESPACE, 'mcdatainfo');
  const all = descendants(part.document);
  const valueOf = <T>(name: string, read: (what: string, text: string) => T): T | undefined =>
    all
      .filter((found) => found.name === name)
      .map((found) => textOf(childElements(found)[0] ?? found))
      .reduce<T | undefined>(
        (value, text) => fold(name, value, text === '' ? undefined : read(name, text)),
        undefined,
      );
  return {
    requestType: valueOf('request-type', (_what, text) => text),
    requestUri: valueOf('mcdata-request-uri', readIdentity),
    callingUserId: valueOf('mcdata-calling-user-id', readIdentity),
    callingGroupId: valueOf('mcdata-calling-group-id', readIdentity),
    clientId: valueOf('mcdata-client-id', readClientOrUser),
    controllerPsi: valueOf('mcdata-controller-psi', (_what, text) => text),
    emergency: valueOf('emergency-ind', readBoolean),
    imminentPeril: valueOf('imminentperil-ind', readBoolean),
    alert: valueOf('alert-ind', readBoolean),
    toAlias: valueOf('call-to-functional-alias-ind', readBoolean),
  };
}

/** MCData names its parties in the same places as MCPTT, so the code that finds and vouches for them serves both. */
export function partiesOf({ requestUri, callingUserId, callingGroupId }: DataInfo): McpttInfo {
  return McpttInfo.of({ requestUri, callingUserId, callingGroupId });
}

export function dataInfoPart(info: DataInfo): OtherPart {
  const plain = (name: string, value: string | boolean | undefined): XmlElement[] =>
    value === undefined ? [] : [element(NAMESPACE, name, [String(value)])];
  const wrapped = (name: string, value: string | undefined, wrapper = 'mcdataURI'): XmlElement[] =>
    value === undefined ? [] : [element(NAMESPACE, name, plain(wrapper, value), { type: 'Normal' })];
  const extensions = [
    ...plain('emergency-ind', info.emergency),
    ...plain('imminentperil-ind', info.imminentPeril),
  ];
  const document = element(NAMESPACE, 'mcdatainfo', [
    element(NAMESPACE, 'mcdata-Params', [
      ...plain('request-type', info.requestType),
      ...wrapped('mcdata-request-uri', info.requestUri),
      ...wrapped('mcdata-calling-user-id', info.callingUserId),
      ...wrapped('mcdata-calling-group-id', info.callingGroupId),
      ...wrapped('mcdata-client-id', info.clientId, 'mcdataString'),
      ...wrapped('mcdata-controller-psi', info.controllerPsi),
      ...(extensions.length > 0 ? [element(NAMESPACE, 'anyExt', extensions)] : []),
    ]),
  ]);
  return {
    type: MEDIA_TYPE,
    headers: new SipHeaders(),
    body: Buffer.from(writeXml(document)),
    document,
    judged: true,
  };
}
