/** `application/vnd.3gpp.mcptt-location-info+xml` (TS 24.379 F.3): a configuration, a request or a report. */
import { MalformedInput } from '../runtime/errors.js';
import { SipHeaders } from '../sip/headers.js';
import type { OtherPart } from './bodies.js';
import { MEDIA_TYPES } from './media-types.js';
import { readBoolean, readIdentity } from './values.js';
import {
  attributeOf,
  childElements,
  descendants,
  element,
  expectRoot,
  moveNamespace,
  textOf,
  type XmlElement,
} from './xml/element.js';
import { writeXml } from './xml/write.js';

const NAMESPACE = 'urn:3gpp:ns:mcpttLocationInfo:1.0';
const LONGEST_ID = 200;

export interface LocationRequest {
  readonly kind: 'request';
  readonly id: string;
  /** A position that was reported before will not do. */
  readonly refresh: boolean;
}

export interface LocationConfiguration {
  readonly kind: 'configuration';
  readonly configuration: XmlElement;
}

export interface LocationReport {
  readonly kind: 'report';
  /** That of the request that it answers. */
  readonly id?: string;
  readonly emergency: boolean;
  /** Whose position it is. */
  readonly user?: string;
  /** `CurrentLocation`, with whatever cells, coordinates and extensions the client put in it. */
  readonly position: XmlElement;
}

export type LocationInfo = LocationRequest | LocationConfiguration | LocationReport;

const make = (
  name: string,
  children: XmlElement['children'] = [],
  attributes?: Record<string, string | undefined>,
): XmlElement => element(NAMESPACE, name, children, attributes);

/** The value of the first element of this name, whether it is bare or in a wrapper. */
function valueIn(parent: XmlElement, name: string): string | undefined {
  const found = descendants(parent).find((each) => each.name === name);
  return found && textOf(childElements(found)[0] ?? found);
}

function readRequest(request: XmlElement): LocationRequest {
  const id = attributeOf(request, 'RequestId') ?? '';
  if (id === '' || id.length > LONGEST_ID)
    throw new MalformedInput(`a location request needs a RequestId of 1 to ${LONGEST_ID} characters`);
  const refresh = attributeOf(request, 'refresh') ?? valueIn(request, 'refresh') ?? 'false';
  return { kind: 'request', id, refresh: refresh === '' || readBoolean('refresh', refresh) };
}

function readReport(report: XmlElement): LocationReport {
  const [position] = childElements(report, 'CurrentLocation');
  if (!position) throw new MalformedInput('a location report needs a CurrentLocation');
  const user = valueIn(report, 'mcptt-reporting-uri');
  return {
    kind: 'report',
    id: attributeOf(report, 'ReportID'),
    emergency: attributeOf(report, 'ReportType') === 'Emergency',
    user: user ? readIdentity('mcptt-reporting-uri', user) : undefined,
    position,
  };
}

export function readLocationInfo(parts: readonly OtherPart[]): LocationInfo {
  const [part, another] = parts.filter(({ type }) => type === MEDIA_TYPES.location);
  if (!part?.document || another)
    throw new MalformedInput(`expected one part of type ${MEDIA_TYPES.location}`);
  expectRoot(part.document, NAMESPACE, 'location-info');
  const root = moveNamespace(part.document, NAMESPACE, NAMESPACE);
  const [only, second] = descendants(root).filter(({ name }) =>
    /^(configuration|request|report)$/i.test(name),
  );
  if (only?.name === 'Request' && !second) return readRequest(only);
  if (only?.name === 'Report' && !second) return readReport(only);
  if (only?.name === 'Configuration' && !second) return { kind: 'configuration', configuration: only };
  throw new MalformedInput('location-info must hold one Configuration, Request or Report');
}

function contentOf(info: LocationInfo): XmlElement {
  if (info.kind === 'configuration') return info.configuration;
  if (info.kind === 'request')
    return make('Request', [], { RequestId: info.id, refresh: info.refresh ? 'true' : undefined });
  const { id, emergency, user, position } = info;
  const whose = user === undefined ? [] : [make('mcptt-reporting-uri', [user])];
  return make('Report', [...whose, position], {
    ReportID: id,
    ReportType: emergency ? 'Emergency' : 'NonEmergency',
  });
}

export function locationPart(info: LocationInfo): OtherPart {
  const document = make('location-info', [contentOf(info)]);
  return {
    type: MEDIA_TYPES.location,
    headers: new SipHeaders(),
    body: Buffer.from(writeXml(document)),
    document,
    judged: true,
  };
}

/** Has a client report its coordinates this often, and no more often. */
export function periodicReports(seconds: number): LocationConfiguration {
  const wanted = [make('GeographicalCoordinate'), make('minimumIntervalLength', [String(seconds)])];
  const triggers = [
    make('PeriodicReport', [String(seconds)], { TriggerId: 'periodic' }),
    make('GeographicalAreaChange'),
  ];
  const content = [
    make('NonEmergencyLocationInformation', wanted),
    make('EmergencyLocationInformation', wanted),
    make('TriggeringCriteria', triggers),
  ];
  return { kind: 'configuration', configuration: make('Configuration', content, { ConfigScope: 'Full' }) };
}

/** TS 23.032 6.1. A latitude is a bit for south and 23 for up to 90°. A longitude is 24 bits for the whole circle. */
const SOUTH = 2 ** 23;
const CIRCLE = 2 ** 24;
const QUARTER_MERIDIAN_METRES = 10_002_000;

/** The middle of the cell that holds `value`, when `whole` is cut into equal cells of at least `size`. */
function middleOfCell(value: number, whole: number, size: number): number {
  const cell = whole / Math.max(1, Math.floor(whole / size));
  return Math.floor((Math.floor(value / cell) + 0.5) * cell);
}

/**
 * Only the middle of a square of at least `metres`, on a fixed grid, so that asking many times tells no more than
 * asking once. Cells, altitude, speed and extensions are left out, since each could tell more.
 */
export function coarsened(position: XmlElement, metres: number): XmlElement {
  const [latitude, longitude] = ['latitude', 'longitude'].map((name) => {
    const text = valueIn(position, name) ?? '';
    return /^\d{1,8}$/.test(text) && Number(text) < CIRCLE ? Number(text) : undefined;
  });
  if (latitude === undefined || longitude === undefined) return make('CurrentLocation');
  const share = metres / QUARTER_MERIDIAN_METRES;
  const fromEquator = middleOfCell(latitude % SOUTH, SOUTH, share * SOUTH);
  const parallel = 4 * Math.cos((fromEquator / SOUTH) * (Math.PI / 2));
  const coordinate = (name: string, value: number): XmlElement =>
    make(name, [make('threebytes', [String(value)])], { type: 'Normal' });
  return make('CurrentLocation', [
    make('CurrentCoordinate', [
      coordinate('longitude', middleOfCell(longitude, CIRCLE, (share / parallel) * CIRCLE)),
      coordinate('latitude', fromEquator + (latitude >= SOUTH ? SOUTH : 0)),
    ]),
  ]);
}
