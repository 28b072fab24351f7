/** What a subscription that the gateway answers itself can be about. */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import type { Action } from '../../policy/question.js';
import { DEFAULT_EXPIRES, readExpires } from '../expires.js';
import { aliasStatus } from '../holdings/alias-documents.js';
import type { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import { NO_RECORD } from '../records/user-record.js';
import { perUserDocument, type View } from './documents.js';
import type { AffiliationParts } from './parts.js';
import { grantedSeconds, PRESENCE_EVENT } from './request.js';

export const SUBJECT_NAMES = ['affiliations', 'aliases', 'settings'] as const;
export type SubjectName = (typeof SUBJECT_NAMES)[number];

export const SETTINGS_EVENT = 'poc-settings';

interface Sight extends Omit<View, 'shows'> {
  readonly target: string;
  /** Absent where nothing need be asked. */
  readonly question: Ask | undefined;
}

interface Subject {
  readonly event: string;
  readonly mediaType: string;
  /** The start of its activities' names. */
  readonly procedure: string;
  readonly action: Action;
  /** With `others`, users may always see their own. With `self`, they may never see another's. */
  readonly askedFor: 'others' | 'self';
  readonly seconds: (inbound: Inbound) => number;
  /** Gives the state as it is now, for the `p-id` of the PUBLISH that led to it. */
  readonly state: (parts: AffiliationParts, sight: Sight) => (pId?: string) => OutgoingBodies;
}

function viewOf({ services }: AffiliationParts, sight: Sight, key: 'group' | 'alias'): View {
  const { question, clients, since } = sight;
  const shows = (id: string): boolean =>
    question === undefined ||
    services.judge.peek({ ...question, [key]: id, peer: services.peers.controllingFor(id)?.name }).allowed;
  return { clients, shows, since };
}

const PRESENCE = {
  event: PRESENCE_EVENT,
  mediaType: MEDIA_TYPES.pidf,
  procedure: 'affiliation',
  askedFor: 'others',
  seconds: grantedSeconds,
} as const;

export const SUBJECTS: Readonly<Record<SubjectName, Subject>> = {
  // TS 24.379 9.2.2.2.4
  affiliations: {
    ...PRESENCE,
    action: 'query-affiliation',
    state: (parts, sight) => {
      const record = parts.store.users.get(sight.target) ?? NO_RECORD;
      const document = perUserDocument(sight.target, record, viewOf(parts, sight, 'group'));
      return (pId) => ({ pidf: { ...document, pId } });
    },
  },
  // 9A.2.2.2.4
  aliases: {
    ...PRESENCE,
    action: 'query-alias',
    state: (parts, sight) => {
      const held = parts.store.holdings.get(sight.target) ?? [];
      const document = aliasStatus(sight.target, held, viewOf(parts, sight, 'alias'));
      return (pId) => ({ aliases: { ...document, pId } });
    },
  },
  // 7.3.6
  settings: {
    event: SETTINGS_EVENT,
    mediaType: MEDIA_TYPES.settings,
    procedure: 'settings',
    action: 'see-settings',
    askedFor: 'self',
    seconds: ({ message }) => readExpires(message.headers.get('Expires')) ?? DEFAULT_EXPIRES,
    state: ({ store }, { target }) => {
      const entities = (store.users.get(target)?.bindings ?? []).flatMap(({ client, settings }) =>
        settings ? { id: client, answerMode: settings.answerMode } : [],
      );
      return () => ({ settings: { entities } });
    },
  },
};
